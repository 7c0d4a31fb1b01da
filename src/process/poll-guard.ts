import { NotSupportedError } from '../errors.js';
import { now } from '../platform/index.js';
import { setImmediate, setTimeout } from '../platform/node/timers.js';
import type { Call } from '../pool/call.js';
import type { PoolOwner } from '../pool/pool-owner.js';
import { Stage, type ThreadHandle } from '../pool/thread-handle.js';
import { holderOf } from '../transport/queue-writer.js';
import type { Child } from './launcher.js';

const MOST_POLLING_MS = 1000;
/** The most that the time between two polls counts for, so that a look before and after long work is no loop. */
const LONGEST_GAP_MS = 100;

/** Throws from a synchronous loop that polls a task's `status`, if only the event loop could complete that task. */
export class PollGuard {
  readonly #owner: PoolOwner;
  /** The time spent on such polls since the event loop last turned, and when the last one was. */
  #spentMs = 0;
  #lastPoll: number | undefined;

  constructor(owner: PoolOwner) {
    this.#owner = owner;
  }

  onPoll(call: Call): void {
    const need = this.#needOf(call);
    if (need === undefined) return;
    const time = now();
    if (this.#lastPoll === undefined) {
      // Either can come first, and a program that polls from timers must not look stuck.
      setImmediate(this.#onTurn).unref();
      setTimeout(this.#onTurn, 0).unref();
    } else this.#spentMs += Math.min(time - this.#lastPoll, LONGEST_GAP_MS);
    this.#lastPoll = time;
    if (this.#spentMs < MOST_POLLING_MS) return;
    this.#spentMs = 0;
    throw new NotSupportedError(
      `A ProcessPool's task is polled in a synchronous loop, but needs this thread's event loop to ${need}. Await it.`,
    );
  }

  readonly #onTurn = (): void => {
    this.#spentMs = 0;
    this.#lastPoll = undefined;
  };

  /** A queued call could go to any process that takes calls, or wait for those that a leaving one has. */
  #needOf(call: Call): string | undefined {
    const { supervisor, caller } = this.#owner;
    const holder = holderOf(call);
    const matters = ({ threadIndex, stage }: ThreadHandle): boolean =>
      holder === 0 ? stage < Stage.Released || caller.held(threadIndex).length > 0 : threadIndex === holder;
    for (const handle of supervisor.handles) {
      const { eventLoopNeed } = handle.thread as Child;
      if (eventLoopNeed !== undefined && matters(handle)) return eventLoopNeed;
    }
    return undefined;
  }
}
