import { QueueFullError } from '../errors.js';
import { AT_WORK, CallState } from '../pool/call-state.js';
import type { Call } from '../pool/call.js';
import type { Caller } from '../pool/caller.js';

/** What one caller still expects of one shard. */
export class Load {
  readonly #caller: Caller;
  /** Canceled calls that have outrun their grace. Their turns go on, but nothing waits for them. */
  #abandoned: Call[] = [];
  #isStale = false;

  constructor(caller: Caller) {
    this.#caller = caller;
  }

  get isEmpty(): boolean {
    const { calls, pending, starved } = this.#caller;
    if (this.#isStale)
      this.#abandoned = calls.all().filter(({ state, extras }) => state === CallState.Stopping && !extras?.stream);
    this.#isStale = false;
    if (pending + starved > this.#abandoned.length) return false;
    if (this.#abandoned.length > 0) this.#abandoned = this.#abandoned.filter((call) => call.is(AT_WORK));
    return pending + starved === this.#abandoned.length;
  }

  onOverdue(): void {
    this.#isStale = true;
    this.#caller.onCountChange();
  }

  /** A thread that is caught in a long turn reads no calls, so its mailboxes cannot refuse them. */
  requireRoom(limit: number): void {
    const caller = this.#caller;
    if (caller.pending >= limit) caller.poll();
    if (caller.pending < limit) return;
    throw new QueueFullError(
      `${limit} calls from this thread are pending on one thread of the actor system. Await some before making more.`,
    );
  }
}
