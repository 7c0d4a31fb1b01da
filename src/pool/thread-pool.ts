import { InvalidOperationError, SerializationError } from '../errors.js';
import { show } from '../options.js';
import { hasSharedMemory, perThread } from '../platform/index.js';
import { nameModule, type ModuleImport } from '../target/name-module.js';
import { settledTask } from '../task/task.js';
import { threadContextSlot } from '../transport/thread-context.js';
import { holderOf } from '../transport/queue-writer.js';
import { bindModule, checkCallOptions, isBound, type Invoke } from './bind.js';
import { PushDelivery } from './push-delivery.js';
import { Dispatcher } from './dispatcher.js';
import type { Bound, CallOptions, CallTask, Executor, UntypedModule } from './executor.js';
import type { PoolStats } from './metrics.js';
import { NestedDispatcher } from './nested-dispatcher.js';
import { checkCloseOptions, configurePool, type CloseOptions, type ThreadPoolOptions } from './options.js';
import { OwnerDispatcher } from './owner-dispatcher.js';

const NO_SOURCE = 'A built-in or bound function has no source to send. Wrap it in an arrow function, or use bind.';

/**
 * Runs calls on threads that start on demand. An idle pool does not keep the process alive.
 *
 * @example
 * await using pool = new ThreadPool();
 * const primes = pool.bind(() => import('./primes.js'));
 * console.log(await primes.nthPrime(1_000_000));
 */
export class ThreadPool implements Executor {
  readonly #dispatcher: Dispatcher;
  readonly #inline = new WeakMap<object, Invoke<CallOptions>>();

  constructor(options: ThreadPoolOptions = {}) {
    const Owner = hasSharedMemory ? OwnerDispatcher : PushDelivery;
    // `current` passes a dispatcher, to make a handle on the pool that runs this thread.
    this.#dispatcher = options instanceof Dispatcher ? options : new Owner(configurePool(options));
  }

  /** On a pool thread, the pool that runs it. Elsewhere, one shared pool with default options. */
  static get current(): ThreadPool {
    const slot = perThread<{ pool?: ThreadPool }>('current', () => ({}));
    if (slot.pool === undefined || slot.pool.isClosed) {
      const { context } = threadContextSlot();
      slot.pool = new ThreadPool(context && (new NestedDispatcher(context) as ThreadPoolOptions));
    }
    return slot.pool;
  }

  /** @internal */
  get isClosed(): boolean {
    return this.#dispatcher instanceof OwnerDispatcher && this.#dispatcher.isClosed;
  }

  /** The most threads that the pool runs. */
  get threads(): number {
    return this.#dispatcher.settings.threads;
  }

  /** Async calls in flight on one thread. */
  get concurrency(): number {
    return this.#dispatcher.settings.concurrency;
  }

  /**
   * The module's functions, as calls on this pool. Takes `() => import('./x.js')`, which is resolved from the calling
   * file or from `base`; or a URL, an absolute path, or a package or built-in name.
   */
  bind<M = UntypedModule>(module: ModuleImport<M> | string | URL, base?: string | URL): Bound<M> {
    const dispatcher = this.#dispatcher;
    const { maxQueue } = dispatcher.settings;
    const width = this.threads * this.concurrency;
    const binder = { prepare: dispatcher.prepare.bind(dispatcher), check: checkCallOptions, width, maxQueue };
    return bindModule<CallOptions>({ ...binder, isClosed: () => this.isClosed }, nameModule(module, base)) as Bound<M>;
  }

  /**
   * Runs a function that uses only its arguments and globals. It is sent as source text.
   *
   * @example
   * await pool.run((a, b) => a + b, 1, 2);
   */
  run<Args extends unknown[], R>(fn: (...args: Args) => R, ...args: Args): CallTask<R> {
    let invoke = this.#inline.get(fn);
    if (invoke === undefined) {
      if (typeof fn !== 'function') return refuse(new TypeError(`run needs a function, but got ${show(fn)}.`));
      if (isBound(fn)) return fn(...args) as CallTask<R>;
      const source = Function.prototype.toString.call(fn);
      if (/\{\s*\[native code\]\s*\}$/.test(source)) return refuse(new SerializationError(NO_SOURCE));
      this.#inline.set(fn, (invoke = this.#dispatcher.prepare({ name: source })));
    }
    return invoke(args, undefined) as CallTask<R>;
  }

  /** Starts every thread, and resolves when all have run `setup`. */
  warm(): Promise<void> {
    return this.#dispatcher instanceof OwnerDispatcher ? this.#dispatcher.warm() : Promise.resolve();
  }

  /** Resolves when the queue has space for a call made right away. */
  room(): Promise<void> {
    return this.#dispatcher.room();
  }

  /** Starts no more calls until `resume`. Running calls go on, and so do their nested calls. */
  pause(): void {
    this.#owner('pause').pause();
  }

  resume(): void {
    this.#owner('resume').resume();
  }

  /** Resolves when no call is queued or running. */
  idle(): Promise<void> {
    return this.#dispatcher.idle();
  }

  /** The figures for calls made from this thread. */
  stats(): PoolStats {
    const dispatcher = this.#dispatcher;
    dispatcher.poll();
    const { metrics, pending } = dispatcher;
    const running = Math.min(pending, dispatcher.capacity);
    const holders = new Set(dispatcher.taken().map(holderOf));
    return {
      threads: dispatcher.scheduler.threads,
      busy: Math.min(holders.size, dispatcher.scheduler.threads),
      queued: pending - running,
      running,
      ...metrics.counts,
      crashes: dispatcher instanceof OwnerDispatcher ? dispatcher.supervisor.crashes : 0,
      waitTime: metrics.waitTime.summarize(),
      runTime: metrics.runTime.summarize(),
    };
  }

  /** Takes no more calls, finishes those it has, and ends the threads. At the timeout, what is left is canceled. */
  async close(options: CloseOptions = {}): Promise<void> {
    return this.#owner('close').close(checkCloseOptions(options));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #owner(action: string): OwnerDispatcher {
    if (this.#dispatcher instanceof OwnerDispatcher) return this.#dispatcher;
    throw new InvalidOperationError(`A call cannot ${action} the pool that runs it. Do that where the pool was made.`);
  }
}

function refuse(error: Error): never {
  return settledTask('faulted', error) as never;
}
