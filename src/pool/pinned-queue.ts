import { isOlder } from '../transport/queue-reader.js';
import { QueueWriter } from '../transport/queue-writer.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import type { ThreadHandle } from './thread-handle.js';

export function byAge(a: Call, b: Call): number {
  return isOlder(a.id, b.id) ? -1 : 1;
}

/** Calls that only one thread may run. They stay out of the queue that all threads share. */
export class PinnedQueue {
  readonly writer: QueueWriter<Call>;
  /** The one thread that is told of its segments. */
  handle: ThreadHandle | undefined;
  /** Its calls that have not ended, and how many of them are open generators. */
  size = 0;
  streams = 0;
  readonly #caller: Caller;

  constructor(caller: Caller) {
    this.#caller = caller;
    this.writer = new QueueWriter((segment) => this.handle && caller.delivery.pin(this.handle.link, [segment]));
    caller.pinnedQueues.push(this);
  }

  get pending(): number {
    return this.size - this.streams;
  }

  add(call: Call): void {
    call.extend().queue = this;
    this.size++;
  }

  /** The calls that no thread has claimed, oldest first. */
  queued(): Call[] {
    const calls = this.size === 0 ? [] : this.#caller.calls.all();
    return calls.filter((call) => call.extras?.queue === this && call.isQueued).sort(byAge);
  }

  /** Takes back the chosen queued calls and returns them oldest first. Each must then be queued again or ended. */
  withdraw(isChosen: (call: Call) => boolean = () => true): Call[] {
    // Newest first, so that a call that the thread claims meanwhile has overtaken none.
    const calls = this.queued().filter(isChosen).reverse();
    return calls.filter((call) => call.allocator?.segment.transitionToWithdrawn(call.number)).reverse();
  }

  /** Queues here a call that has been withdrawn, from this queue or another. */
  adopt(call: Call): void {
    const from = call.extend().queue as PinnedQueue;
    from.size--;
    this.add(call);
    from.writer.requeue(call, 0, this.writer);
  }
}
