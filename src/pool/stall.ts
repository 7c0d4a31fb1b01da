import { now } from '../platform/index.js';
import { getPump, type Source } from '../transport/pump.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import { describeTarget } from './intern-table.js';
import type { ThreadHandle } from './thread-handle.js';

/** Long enough for work that the event loop does not list, such as a hash on Node's own thread pool, to have ended. */
const PROOF_MS = 1000;
const WARNING_MS = 7000;
const MOST_NAMED = 5;

/** Times a wait that looks like a cycle of calls, but may only be slow. */
export class Stall {
  #since = 0;
  #hasWarned = false;

  /** Something has moved. */
  reset(): void {
    this.#since = 0;
  }

  /** Whether the wait has lasted, and nothing on this thread but `sources` is at work to end it. */
  isProved(...sources: Source[]): boolean {
    return this.#age() > PROOF_MS && getPump().isAllThatIsLeft(sources);
  }

  /** True once, when a wait has lasted long enough to be reported. */
  isWarningDue(): boolean {
    if (this.#hasWarned || this.#age() < WARNING_MS) return false;
    return (this.#hasWarned = true);
  }

  #age(): number {
    return now() - (this.#since ||= now());
  }
}

/** Whether the thread has no free slot, and gets none until the caller answers a callback. */
export function isFullOfWaitingCalls({ threadIndex, slots }: ThreadHandle, caller: Caller): boolean {
  const held = caller.held(threadIndex).filter(({ extras }) => !extras?.stream);
  return held.length >= slots && held.every(({ extras }) => extras?.session?.pendingReplies);
}

export function describeCalls(calls: Iterable<Call>): string {
  const names = [...new Set(Array.from(calls, ({ target }) => describeTarget(target)))];
  return names.slice(0, MOST_NAMED).join(', ') + (names.length > MOST_NAMED ? ', …' : '');
}
