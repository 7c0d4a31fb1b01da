import { QueueFullError } from '../errors.js';
import { Frame, MOST_THREADS } from '../wire/messages.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import { PinnedQueue } from './pinned-queue.js';
import type { Supervisor } from './supervisor.js';

const MOST_CALLS = 256;

/** Starts a thread for each long-running call. That thread is retiring from the start, so it takes no other call. */
export class LongRunning {
  /** No thread reads it: each call is assigned. */
  readonly queue: PinnedQueue;
  readonly #caller: Caller;
  readonly #supervisor: Supervisor;

  constructor(caller: Caller, supervisor: Supervisor) {
    this.queue = new PinnedQueue(caller);
    this.#caller = caller;
    this.#supervisor = supervisor;
  }

  add(call: Call): void {
    if (this.queue.size >= MOST_CALLS) {
      throw new QueueFullError(
        `A pool has at most ${MOST_CALLS} long-running calls at once, as each takes a thread. Let some end first, or ` +
          'leave out longRunning and raise concurrency.',
      );
    }
    this.queue.add(call);
    call.extend().isLongRunning = true;
  }

  start(call: Call): void {
    const supervisor = this.#supervisor;
    if (!call.isQueued || supervisor.isStopped) return;
    const handle = supervisor.startAt(supervisor.freeIndex(MOST_THREADS));
    // `env` and the subscribers to events have run meanwhile, and may have canceled the call.
    if (call.isQueued) {
      if (!handle) return call.cancel(supervisor.startFailure?.(), 'faulted');
      this.#caller.delivery.assign(call, handle.link);
      call.sendMoved();
    }
    handle?.link.sendEmpty(Frame.Retire);
  }
}
