import { ClosedError } from '../errors.js';
import type { Timer } from '../transport/timers.js';
import type { Call } from './call.js';
import { Stage, type ThreadHandle } from './thread-handle.js';
import type { OwnerDispatcher } from './owner-dispatcher.js';

/** After the timeout, how long threads get to notice their signals and tear down. */
const LAST_CHANCE_MS = 50;
/** How long a thread with no call may ignore the request to leave, and a generator may go unread. */
const PATIENCE_MS = 1000;
/** How long a thread may go on starting, so that it can tear down, when no call needs it any more. */
const SETUP_PATIENCE_MS = 10_000;

/** Closes a pool: waits for accepted calls, then for the threads to tear down. */
export class Shutdown {
  readonly done: Promise<void>;
  isDone = false;
  readonly #pool: OwnerDispatcher;
  readonly #timers: Timer[] = [];
  #resolve!: () => void;
  #reject!: (error: unknown) => void;
  /** How often each open generator had been read at the last look. */
  #reads = new Map<Call, number>();

  constructor(pool: OwnerDispatcher) {
    this.#pool = pool;
    this.done = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#after(0, () => this.#endUnreadStreams());
  }

  limit(timeoutMs: number): void {
    if (timeoutMs < Infinity) this.#after(timeoutMs, () => this.#giveUp(timeoutMs));
  }

  /** Takes the next step if it is due, and says whether it did. */
  advance(): boolean {
    const pool = this.#pool;
    if (this.isDone || pool.calls.size > 0 || !pool.isIdle) return false;
    const { supervisor } = pool;
    if (supervisor.handles.length === 0) return this.#finish();
    const staying = supervisor.handles.filter(({ stage }) => stage < Stage.Retiring);
    for (const handle of staying) {
      supervisor.retire(handle);
      if (handle.wasReady) supervisor.watch(handle, 'it did not answer when the pool closed', PATIENCE_MS);
      else this.#after(SETUP_PATIENCE_MS, () => this.#endIfStarting(handle));
    }
    return staying.length > 0;
  }

  #endIfStarting(handle: ThreadHandle): void {
    this.#pool.poll();
    if (!handle.wasReady) this.#pool.supervisor.terminate(handle, 'its setup had not ended when the pool closed');
  }

  /** A generator that nobody reads would hold the pool open forever. */
  #endUnreadStreams(): void {
    const before = this.#reads;
    this.#reads = new Map();
    for (const call of this.#pool.calls.all()) {
      const stream = call.extras?.stream;
      if (stream === undefined || stream.isAwaited) continue;
      if (stream.reads !== (before.get(call) ?? 0)) this.#reads.set(call, stream.reads);
      else call.cancel(new ClosedError('The pool was closed while this generator was not being read.'));
    }
    this.#after(PATIENCE_MS, () => this.#endUnreadStreams());
  }

  #giveUp(timeoutMs: number): void {
    const { supervisor, calls, scheduler } = this.#pool;
    // No queued call may start in the place of one that is canceled first.
    scheduler.paused = supervisor.isDisbanded = true;
    this.#pool.poll();
    const reason = new ClosedError(`The pool was closed, and the call had not finished ${timeoutMs} ms later.`);
    for (const call of calls.all()) call.giveUp(reason);
    for (const handle of supervisor.handles) supervisor.retire(handle);
    this.#after(LAST_CHANCE_MS, () => {
      for (const handle of supervisor.handles) supervisor.terminate(handle, 'the pool was closed');
      this.#finish();
    });
  }

  #finish(): true {
    const { supervisor, pump } = this.#pool;
    this.isDone = true;
    for (const timer of this.#timers) pump.timers.cancel(timer);
    if (supervisor.teardownFailure) this.#reject(supervisor.teardownFailure.error);
    else this.#resolve();
    pump.wake();
    return true;
  }

  #after(ms: number, step: () => void): void {
    if (!this.isDone) this.#timers.push(this.#pool.pump.timers.start(ms, step));
  }
}
