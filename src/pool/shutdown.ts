import { ClosedError } from '../errors.js';
import type { Timer } from '../transport/timers.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import type { Supervisor } from './supervisor.js';
import type { ThreadHandle } from './thread-handle.js';

/** After the timeout, how long threads get to notice their signals and tear down. */
const LAST_CHANCE_MS = 50;
/** How long a thread with no call may ignore the request to leave, and a generator may go unread. */
const SILENCE_MS = 1000;
/** How long a thread may go on starting, so that it can tear down, when no call needs it any more. */
const SETUP_MS = 10_000;

/** Closes a pool: waits for accepted calls, then for the threads to tear down. */
export class Shutdown {
  readonly done: Promise<void>;
  #isDone = false;
  readonly #caller: Caller;
  readonly #supervisor: Supervisor;
  readonly #timers: Timer[] = [];
  /** The threads that `#retire` has dealt with. */
  readonly #watched = new WeakSet<ThreadHandle>();
  #resolve!: () => void;
  #reject!: (error: unknown) => void;
  /** How often each open generator had been read at the last look. */
  #reads = new Map<Call, number>();

  constructor(caller: Caller, supervisor: Supervisor) {
    this.#caller = caller;
    this.#supervisor = supervisor;
    supervisor.floor = 0;
    this.done = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#after(0, () => this.#endUnreadStreams());
  }

  /** After a close has timed out, the calls that it canceled still keep the process alive until they have stopped. */
  get isAwaiting(): boolean {
    return !this.#isDone || this.#caller.calls.size > 0;
  }

  limit(timeoutMs: number): void {
    if (timeoutMs < Infinity) this.#after(timeoutMs, () => this.#giveUp(timeoutMs));
  }

  /** Takes the next step if it is due, and says whether it did. */
  advance(): boolean {
    const supervisor = this.#supervisor;
    if (this.#isDone || this.#caller.calls.size > 0 || !this.#caller.isIdle) return false;
    if (supervisor.handles.length === 0) return this.#finish();
    const watched = this.#watched;
    const hasNew = supervisor.handles.some((handle) => !watched.has(handle));
    // Retiring a thread changes the threads, which brings us back here, so each is checked at its turn.
    for (const handle of supervisor.handles) if (!watched.has(handle)) this.#retire(handle);
    return hasNew;
  }

  /** Retires the thread and limits how long it may ignore that. One that is retiring already may be stuck too. */
  #retire(handle: ThreadHandle): void {
    const supervisor = this.#supervisor;
    this.#watched.add(handle);
    // The supervisor has been probing a dismissed thread since it dismissed it.
    if (handle.isDismissed) return;
    if (handle.wasReady) supervisor.terminateIfStuck(handle, 'it did not answer when the pool closed', SILENCE_MS);
    else this.#after(SETUP_MS, () => this.#endIfStarting(handle));
    supervisor.retire(handle);
  }

  #endIfStarting(handle: ThreadHandle): void {
    this.#caller.poll();
    if (!handle.wasReady) this.#supervisor.terminate(handle, 'its setup had not ended when the pool closed');
  }

  /** A generator that nobody reads would hold the pool open forever. */
  #endUnreadStreams(): void {
    const before = this.#reads;
    this.#reads = new Map();
    for (const call of this.#caller.held()) {
      const stream = call.extras?.stream;
      if (stream === undefined || stream.isAwaited) continue;
      if (stream.reads !== (before.get(call) ?? 0)) this.#reads.set(call, stream.reads);
      else call.cancel(new ClosedError('The pool was closed while this generator was not being read.'));
    }
    this.#after(SILENCE_MS, () => this.#endUnreadStreams());
  }

  #giveUp(timeoutMs: number): void {
    const caller = this.#caller;
    const supervisor = this.#supervisor;
    // No queued call may start in the place of one that is canceled first.
    caller.scheduler.paused = supervisor.isStopped = true;
    // Urgently, or a large result that came in time would be canceled while it is being decoded.
    caller.poll(true);
    const reason = new ClosedError(`The pool was closed, and the call had not finished ${timeoutMs} ms later.`);
    for (const call of caller.calls.all()) call.giveUp(reason);
    for (const handle of supervisor.handles) supervisor.retire(handle);
    this.#after(LAST_CHANCE_MS, () => {
      for (const handle of supervisor.handles) supervisor.terminate(handle, 'the pool was closed');
      this.#finish();
    });
  }

  #finish(): true {
    const { pump } = this.#caller;
    const { teardownFailure } = this.#supervisor;
    this.#isDone = true;
    for (const timer of this.#timers) pump.timers.cancel(timer);
    if (teardownFailure) this.#reject(teardownFailure.error);
    else this.#resolve();
    pump.wake();
    return true;
  }

  #after(ms: number, step: () => void): void {
    if (!this.#isDone) this.#timers.push(this.#caller.pump.timers.start(ms, step));
  }
}
