import { perThread } from '../platform/index.js';
import { getPump, type Source } from '../transport/pump.js';
import type { HandleState } from './state.js';

const SPIN_MS = 0.02;

/** This thread's waiters on one handle, in order. */
interface WaitQueue {
  readonly state: HandleState;
  seenVersion: number;
  first: QueueEntry | undefined;
  last: QueueEntry | undefined;
}

/** One waiter's entry in one queue. */
export interface QueueEntry {
  readonly queue: WaitQueue;
  /** Tries to end the wait, and says whether it is over. */
  readonly attempt: () => boolean;
  previous: QueueEntry | undefined;
  next: QueueEntry | undefined;
}

export function getWaitQueues(): WaitQueues {
  return (waitQueues ??= perThread('waitQueues', () => new WaitQueues()));
}
let waitQueues: WaitQueues | undefined;

/** Everything on this thread that waits for a handle, blocked or not. The pump polls it only while it is not empty. */
export class WaitQueues implements Source {
  readonly #queues = new Map<string, WaitQueue>();
  #seenDeaths = 0;

  /** Call with the handle latched, so that no signal falls between the waiter's last check and this. */
  enter(state: HandleState, attempt: () => boolean, atFront: boolean): QueueEntry {
    let queue = this.#queues.get(state.memory.id);
    if (queue === undefined) {
      const pump = getPump();
      state.watch(pump.threadIndex);
      queue = { state, seenVersion: state.version, first: undefined, last: undefined };
      if (this.#queues.set(state.memory.id, queue).size === 1) pump.add(this);
    }
    const entry: QueueEntry = { queue, attempt, previous: undefined, next: undefined };
    if (atFront) entry.next = queue.first;
    else entry.previous = queue.last;
    link(queue, entry.previous, entry);
    link(queue, entry, entry.next);
    return entry;
  }

  /** The entry keeps its `next`, because a loop in `#serve` may be at this entry. */
  leave({ queue, previous, next }: QueueEntry): void {
    link(queue, previous, next);
    if (queue.first !== undefined) return;
    const pump = getPump();
    queue.state.unwatch(pump.threadIndex);
    this.#queues.delete(queue.state.memory.id);
    if (this.#queues.size === 0) pump.remove(this);
  }

  /** Lets this thread's waiters act on a signal at once, before the signaller goes on. */
  catchUp(state: HandleState): void {
    const queue = this.#queues.size > 0 ? this.#queues.get(state.memory.id) : undefined;
    if (queue !== undefined && queue.seenVersion !== state.version) this.#serve(queue);
  }

  poll(): boolean {
    // A dead thread may have held a mutex or a grant, or have signalled without announcing it.
    const { deaths } = getPump().table;
    const hasDeath = deaths !== this.#seenDeaths;
    this.#seenDeaths = deaths;
    let any = false;
    for (const queue of this.#queues.values()) {
      if (hasDeath || queue.seenVersion !== queue.state.version) any = this.#serve(queue) || any;
    }
    return any;
  }

  isAwaiting(): boolean {
    return true;
  }

  spinBudgetMs(): number {
    return SPIN_MS;
  }

  #serve(queue: WaitQueue): boolean {
    queue.seenVersion = queue.state.version;
    let any = false;
    for (let entry = queue.first; entry !== undefined; entry = entry.next) {
      if (entry.attempt()) any = true;
      else if (queue.state.isExhausted()) break;
    }
    return any;
  }
}

function link(queue: WaitQueue, before: QueueEntry | undefined, after: QueueEntry | undefined): void {
  if (before) before.next = after;
  else queue.first = after;
  if (after) after.previous = before;
  else queue.last = before;
}
