import { QueueFullError } from '../errors.js';
import type { Call } from '../pool/call.js';
import type { Dispatcher } from '../pool/dispatcher.js';

/** What one caller still expects of one shard. */
export class Load {
  readonly #dispatcher: Dispatcher;
  /** Canceled calls that have outrun their grace. Their turns go on, but nothing waits for them. */
  #abandoned: Call[] = [];
  #isStale = false;

  constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
  }

  get isEmpty(): boolean {
    const { calls, pending, starved } = this.#dispatcher;
    if (this.#isStale) this.#abandoned = calls.all().filter(({ extras }) => extras?.isCanceled && !extras.stream);
    this.#isStale = false;
    if (pending + starved > this.#abandoned.length) return false;
    if (this.#abandoned.length > 0) this.#abandoned = this.#abandoned.filter((call) => calls.has(call));
    return pending + starved === this.#abandoned.length;
  }

  onOverdue(): void {
    this.#isStale = true;
    this.#dispatcher.onCountChange();
  }

  /** A thread that is caught in a long turn reads no calls, so its mailboxes cannot refuse them. */
  requireRoom(limit: number): void {
    const dispatcher = this.#dispatcher;
    if (dispatcher.pending >= limit) dispatcher.poll();
    if (dispatcher.pending < limit) return;
    throw new QueueFullError(
      `${limit} calls from this thread are pending on one thread of the actor system. Await some before making more.`,
    );
  }
}
