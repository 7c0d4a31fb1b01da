import { DeadlockError } from '../errors.js';
import { getPump, requireBlocking } from '../transport/pump.js';
import { abortError } from './abort.js';
import { continueWith, type ContinueOptions } from './continue-with.js';
import { iterateResult } from './iterate-result.js';
import { noteFault } from './unobserved.js';
import { blockUntil, checkWaitOptions, waitUntil, type WaitOptions } from './wait.js';
import { BRAND, NEEDS_EVENT_LOOP, type Work } from './work.js';

/** @internal */
export { isTask, NEEDS_EVENT_LOOP } from './work.js';
export type { Work };

export type TaskStatus = 'queued' | 'running' | 'succeeded' | 'faulted' | 'canceled';
export type FinalStatus = 'succeeded' | 'faulted' | 'canceled';
export type Settled<T> = { ok: true; value: T } | { ok: false; error: unknown };

/** Hides the statics of `Promise`, which would make tasks with no work behind them. */
const PromiseBase: new <T>(
  executor: (resolve: (value: T) => void, reject: (error: unknown) => void) => void,
) => Promise<T> = Promise;

// One executor for all tasks saves a closure on each call.
let lastResolve: ((value: never) => void) | undefined;
let lastReject: ((error: unknown) => void) | undefined;
function keepResolvers(resolve: (value: never) => void, reject: (error: unknown) => void): void {
  lastResolve = resolve;
  lastReject = reject;
}

function doNothing(): void {}

/** Parts of a task that most never need. */
interface Extras {
  onSettled?: Set<() => void>;
  /** Present while work outlives the task. */
  onStopped?: Set<() => void>;
  stopped?: Promise<void>;
  /** Whether a fault that is yet to come counts as seen. */
  observed?: boolean;
}

/**
 * The caller's handle on a call: a promise that can also be polled, blocked on and canceled.
 *
 * @example
 * const task = primes.nthPrime(1_000_000);
 * if (!(await task.wait({ timeout: 100 }))) task.cancel();
 */
export class Task<T> extends PromiseBase<T> {
  /** @internal `undefined` while pending. Unlike `status`, it does not poll for messages. */
  state: FinalStatus | undefined = undefined;
  /** @internal The value, the error, or the reason for cancellation. */
  outcome: unknown = undefined;
  #work: Work | undefined;
  #resolve: ((value: never) => void) | undefined = lastResolve;
  #reject: ((error: unknown) => void) | undefined = lastReject;
  #extras: Extras | undefined;

  static {
    // With this, `await` treats a task as the native promise it is, and `then` makes plain promises.
    Object.defineProperty(this.prototype, 'constructor', { value: Promise });
    Object.defineProperty(this.prototype, BRAND, { value: true });
  }

  /** @internal Without `work`, only this thread's event loop can complete the task. */
  constructor(work?: Work) {
    super(keepResolvers);
    // Left set, they would keep the last task and its value from being collected.
    lastResolve = lastReject = undefined;
    this.#work = work;
  }

  /** Current even when polled from a synchronous loop. */
  get status(): TaskStatus {
    if (this.state === undefined) {
      this.#work?.onPoll?.();
      getPump().refresh();
    }
    return this.state ?? (this.#work?.hasStarted?.() === false ? 'queued' : 'running');
  }

  get isCompleted(): boolean {
    return this.status === this.state;
  }

  /** Resolves when the work has really ended, which for a canceled call can be after the task has. */
  get stopped(): Promise<void> {
    return ((this.#extras ??= {}).stopped ??= new Promise((resolve) => this.onStopped(resolve)));
  }

  /** The outcome as a value. Never rejects. */
  settled(): Promise<Settled<T>> {
    return this.then(
      (value): Settled<T> => ({ ok: true, value }),
      (error: unknown): Settled<T> => ({ ok: false, error }),
    );
  }

  /** Resolves to true once the task is complete, whatever its outcome, and to false on timeout. */
  wait(options?: WaitOptions): Promise<boolean> {
    if (this.state === undefined) getPump().refresh();
    return waitUntil((fire) => this.onSettled(fire), options);
  }

  /** Like `wait`, but blocks this thread. */
  waitSync(options?: WaitOptions): boolean {
    if (options !== undefined) {
      const { timeout, signal } = checkWaitOptions(options);
      signal?.throwIfAborted();
      if (timeout === 0) return this.isCompleted;
    }
    if (this.state !== undefined) return true;
    requireBlocking();
    return blockUntil(() => {
      const deadlockReason = this.deadlockReason();
      if (deadlockReason === undefined) return this.state !== undefined;
      throw new DeadlockError(`Blocking on this task would never end: ${deadlockReason}. Await it instead.`);
    }, options);
  }

  /** Blocks this thread until the task is complete, then returns its value or throws its error. */
  resultSync(options?: WaitOptions): T {
    if (!this.waitSync(options)) {
      throw new DOMException(`The task was not complete after ${options?.timeout} ms.`, 'TimeoutError');
    }
    if (this.state === 'succeeded') return this.outcome as T;
    this.observe();
    throw this.outcome;
  }

  /**
   * Runs `fn` with this task once it is complete, and returns a task for what `fn` returns. Unlike `then`, the result
   * can be blocked on. With `on`, any other status cancels the continuation.
   *
   * @example
   * const logged = task.continueWith((done) => console.log(done.status), { on: ['faulted', 'canceled'] });
   */
  continueWith<R>(fn: (task: Task<T>) => R, options?: ContinueOptions): Task<Awaited<R>> {
    return continueWith(this, fn, options, () => new Task());
  }

  /**
   * Says that nobody will look at the outcome, so a fault is no unhandled rejection. The work goes on.
   *
   * @example
   * audit.record(event).ignore();
   */
  ignore(): void {
    this.observe();
  }

  /** Gives up on the task: it is canceled at once and rejects with `reason`. Returns false if it was complete. */
  cancel(reason?: unknown): boolean {
    const work = this.#work;
    if (this.state !== undefined) {
      // A generator's task completes as soon as there is a generator, which can still be stopped.
      if (this.state === 'succeeded') work?.cancel?.(reason === undefined ? abortError() : reason);
      return false;
    }
    this.#transition('canceled', reason === undefined ? abortError() : reason);
    work?.cancel?.(this.outcome);
    this.#announce();
    return true;
  }

  /** @internal Returns false if the task was complete already. */
  settle(state: FinalStatus, outcome: unknown): boolean {
    if (this.state !== undefined) return false;
    this.#transition(state, outcome);
    this.#announce();
    return true;
  }

  /** @internal Marks a fault as seen, now or in advance, so that it is no unhandled rejection. */
  observe(): void {
    // A flag, as a promise reaction could never be taken off a long-lived task.
    if (this.state === undefined) (this.#extras ??= {}).observed = true;
    else if (this.state !== 'succeeded') this.then(undefined, doNothing);
  }

  /** @internal Gone once the task has stopped. */
  get work(): Work | undefined {
    return this.#work;
  }

  /** @internal Gives a pending task the work that it was made without. */
  assign(work: Work): this {
    this.#work = work;
    return this;
  }

  /** @internal */
  get isStopped(): boolean {
    return this.state !== undefined && this.#extras?.onStopped === undefined;
  }

  /** @internal See `Work.deadlockReason`. */
  deadlockReason(): string | undefined {
    if (this.state !== undefined) return undefined;
    return this.#work ? this.#work.deadlockReason() : NEEDS_EVENT_LOOP;
  }

  /** @internal Calls `listener` synchronously, even on a blocked thread. It must not throw. Returns its remover. */
  onSettled(listener: () => void): () => void {
    if (this.state === undefined) return subscribe(((this.#extras ??= {}).onSettled ??= new Set()), listener);
    listener();
    return doNothing;
  }

  /** @internal Like `onSettled`, for the moment the work has ended. */
  onStopped(listener: () => void): void {
    this.onSettled(() => {
      const listeners = this.#extras?.onStopped;
      if (listeners) listeners.add(listener);
      else listener();
    });
  }

  /** @internal Says, before the task settles or from `Work.cancel`, that the work ends only at `markStopped`. */
  stopLater(): void {
    (this.#extras ??= {}).onStopped ??= new Set();
  }

  /** @internal */
  markStopped(): void {
    if (this.#extras?.onStopped === undefined) return;
    if (this.state !== undefined) this.#work = undefined;
    announceStop(this.#extras);
  }

  /** @internal `stopLater`, with a `markStopped` that does not keep the task and its value from being collected. */
  detachStop(): () => void {
    this.stopLater();
    return announceStop.bind(undefined, this.#extras as Extras);
  }

  /** @internal Lets `for await` read a call to a generator without awaiting the task first. */
  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return iterateResult(this);
  }

  #transition(state: FinalStatus, outcome: unknown): void {
    this.state = state;
    this.outcome = outcome;
    if (state !== 'succeeded') {
      noteFault(outcome);
      if (state === 'canceled' || this.#extras?.observed) this.observe();
    }
    (state === 'succeeded' ? this.#resolve : this.#reject)?.(outcome as never);
    this.#resolve = this.#reject = undefined;
  }

  #announce(): void {
    const extras = this.#extras;
    if (extras?.onStopped === undefined) this.#work = undefined;
    if (extras?.onSettled === undefined) return;
    const listeners = extras.onSettled;
    extras.onSettled = undefined;
    for (const listener of listeners) listener();
  }
}

function announceStop(extras: Extras): void {
  const listeners = extras.onStopped ?? [];
  extras.onStopped = undefined;
  for (const listener of listeners) listener();
}

function subscribe(listeners: Set<() => void>, listener: () => void): () => void {
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

/** @internal */
export function settledTask<T>(state: FinalStatus, outcome: unknown): Task<T> {
  const task = new Task<T>();
  task.settle(state, outcome);
  return task;
}
