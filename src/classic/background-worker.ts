import { InvalidOperationError } from '../errors.js';
import { post } from '../live/post.js';
import { checkFunction } from '../options.js';
import type { Task } from '../task/task.js';
import { start } from './start.js';

/** The second argument of a background worker's function. */
export interface WorkContext {
  /** Aborted by `cancelAsync`. Throw its reason to end as canceled. */
  signal: AbortSignal;
  /** Raises `progresschanged` on the thread that started the work. */
  report: (progressPercentage: number, userState?: unknown) => void;
}

export interface ProgressChangedEvent extends Event {
  readonly progressPercentage: number;
  readonly userState: unknown;
}

export interface CompletedEvent<R> extends Event {
  /** `undefined` after a fault or a cancellation. */
  readonly result: R | undefined;
  /** What the function threw, unless that was the cancellation. */
  readonly error: unknown;
  readonly cancelled: boolean;
}

interface Events<R> {
  progresschanged: ProgressChangedEvent;
  completed: CompletedEvent<R>;
}

type Add = Parameters<EventTarget['addEventListener']>;
type Remove = Parameters<EventTarget['removeEventListener']>;

interface WorkerEvents<R> extends EventTarget {
  addEventListener<K extends keyof Events<R>>(type: K, listener: (event: Events<R>[K]) => void, options?: Add[2]): void;
  addEventListener(...args: Add): void;
  removeEventListener<K extends keyof Events<R>>(
    type: K,
    listener: (event: Events<R>[K]) => void,
    options?: Remove[2],
  ): void;
  removeEventListener(...args: Remove): void;
}

const Base = EventTarget as new <R>() => WorkerEvents<R>;

/**
 * Runs one operation at a time on another thread, and raises `progresschanged` and `completed` on this one.
 *
 * @example
 * const worker = new BackgroundWorker(reports.build);
 * worker.addEventListener('completed', (event) => console.log(event.error ?? event.result));
 * worker.runAsync('2024');
 */
export class BackgroundWorker<A = void, R = unknown> extends Base<R> {
  readonly #fn: (argument: A, context: WorkContext) => R | PromiseLike<R>;
  #run: { readonly controller: AbortController; completion?: Task<void> } | undefined;

  /** `fn` is a bound or self-contained function. */
  constructor(fn: (argument: A, context: WorkContext) => R | PromiseLike<R>) {
    super();
    this.#fn = checkFunction('The argument of BackgroundWorker', fn);
  }

  /** True from `runAsync` until just before `completed`. Current even when polled from a synchronous loop. */
  get isBusy(): boolean {
    // Polling may raise `completed`, whose listener may start the next run.
    void this.#run?.completion?.isCompleted;
    return this.#run !== undefined;
  }

  get cancellationPending(): boolean {
    return this.#run?.controller.signal.aborted ?? false;
  }

  /** Starts the function. Its outcome, a fault too, arrives in `completed`. */
  runAsync(argument: A): void {
    if (this.#run)
      throw new InvalidOperationError("The worker is busy. Wait for its 'completed' event, or make another.");
    const controller = new AbortController();
    const report = post((progressPercentage: number, userState?: unknown) =>
      this.#raise('progresschanged', { progressPercentage, userState }),
    );
    this.#run = { controller };
    const task = start(this.#fn, [argument, { signal: controller.signal, report }]);
    this.#run.completion = task.continueWith(({ state, outcome }) => {
      this.#run = undefined;
      this.#raise('completed', {
        result: state === 'succeeded' ? outcome : undefined,
        error: state === 'faulted' ? outcome : undefined,
        cancelled: state === 'canceled',
      });
    });
  }

  /** Asks the function to stop, by aborting its signal. */
  cancelAsync(): void {
    this.#run?.controller.abort();
  }

  #raise(type: keyof Events<R>, fields: object): void {
    this.dispatchEvent(Object.assign(new Event(type), fields));
  }
}
