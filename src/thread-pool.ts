import { InvalidOperationError, SerializationError } from './errors.js';
import { LinkBroker } from './nested/link-broker.js';
import { checkInteger, show } from './options.js';
import { perThread } from './platform/index.js';
import { nameModule, type ModuleImport } from './target/name-module.js';
import { settledTask, type Task } from './task/task.js';
import { threadContextSlot } from './transport/thread-context.js';
import { holderOf } from './transport/queue-writer.js';
import { bindModule, checkCallOptions, isBound, partsOf, type Binder, type Invoke } from './pool/bind.js';
import { broadcast } from './pool/broadcast.js';
import type { Caller, SubmitOptions } from './pool/caller.js';
import type { Bound, CallOptions, CallTask, Executor, UntypedModule } from './pool/executor.js';
import type { PoolStats } from './pool/metrics.js';
import { checkCloseOptions, configurePool, type CloseOptions, type ThreadPoolOptions } from './pool/options.js';
import { PoolOwner } from './pool/pool-owner.js';
import { MOST_THREADS } from './wire/messages.js';

const NO_SOURCE =
  'A built-in function, or one made by Function.prototype.bind, has no source to send. Wrap a built-in in an arrow ' +
  'function, or use pool.bind. For a method, make its object an actor with Class.create.';

/** Set only while `current` makes a handle on the pool that runs this thread. */
let nestedCaller: Caller | undefined;

/**
 * Runs calls on threads that start on demand. An idle pool does not keep the process alive.
 *
 * @example
 * await using pool = new ThreadPool();
 * const primes = pool.bind(() => import('./primes.js'));
 * console.log(await primes.nthPrime(1_000_000));
 */
export class ThreadPool implements Executor {
  readonly #caller: Caller;
  /** Absent on one of the pool's own threads. */
  readonly #owner: PoolOwner | undefined;
  readonly #inline = new WeakMap<object, Invoke<SubmitOptions>>();
  #binder: Binder<CallOptions> | undefined;

  constructor(options: ThreadPoolOptions = {}) {
    if (nestedCaller !== undefined) {
      this.#caller = nestedCaller;
      nestedCaller = undefined;
      return;
    }
    // `ProcessPool` passes an owner, whose threads are child processes.
    this.#owner = options instanceof PoolOwner ? options : new PoolOwner(configurePool(options));
    const { caller, supervisor } = this.#owner;
    this.#caller = caller;
    supervisor.observers.push(new LinkBroker(caller, supervisor));
    supervisor.grow();
  }

  /** On a pool thread, the pool that runs it. Elsewhere, one shared pool with default options. */
  static get current(): ThreadPool {
    const slot = perThread<{ pool?: ThreadPool }>('current', () => ({}));
    if (slot.pool === undefined || slot.pool.isClosed) {
      const { context, createCaller } = threadContextSlot();
      nestedCaller = context && (createCaller?.(context) as Caller);
      slot.pool = new ThreadPool();
    }
    return slot.pool;
  }

  /** @internal */
  get isClosed(): boolean {
    return this.#owner?.isClosed ?? false;
  }

  /** The most threads that the pool runs. */
  get threads(): number {
    return this.#caller.settings.threads;
  }

  /** Async calls in flight on one thread. */
  get concurrency(): number {
    return this.#caller.settings.concurrency;
  }

  /**
   * The module's functions, as calls on this pool. Takes `() => import('./x.js')`, which is resolved from the calling
   * file or from `base`; or a URL, an absolute path, or a package or built-in name.
   */
  bind<M = UntypedModule>(module: ModuleImport<M> | string | URL, base?: string | URL): Bound<M> {
    const caller = this.#caller;
    const { settings } = caller;
    this.#binder ??= {
      prepare: caller.prepare.bind(caller),
      check: checkCallOptions,
      isClosed: () => this.isClosed,
      maxQueue: settings.maxQueue,
      get width() {
        return settings.threads * settings.concurrency;
      },
    };
    return bindModule(this.#binder, nameModule(module, base)) as Bound<M>;
  }

  /**
   * Runs a function that uses only its arguments and globals. It is sent as source text.
   *
   * @example
   * await pool.run((a, b) => a + b, 1, 2);
   */
  run<Args extends unknown[], R>(fn: (...args: Args) => R, ...args: Args): CallTask<R> {
    try {
      if (typeof fn === 'function' && isBound(fn)) return fn(...args) as CallTask<R>;
      return this.#prepareInline(fn, 'run')(args, undefined) as CallTask<R>;
    } catch (error) {
      return refuse(error);
    }
  }

  /**
   * Starts every thread and runs the function once on each. The results are in the order of the threads' indexes, and
   * the task faults as that of `Task.whenAll` does. It takes a function bound to this pool, or one that `run` would.
   *
   * @example
   * await pool.broadcast(cache.clear, 'users');
   */
  broadcast<Args extends unknown[], R>(fn: (...args: Args) => R, ...args: Args): Task<Awaited<R>[]> {
    try {
      this.#requireOwner('broadcast to');
      const parts = typeof fn === 'function' ? partsOf(fn) : undefined;
      const { options } = parts ?? {};
      if (parts ? parts.binding.binder !== this.#binder : typeof fn === 'function' && isBound(fn)) {
        throw new TypeError(
          'broadcast needs a function that is bound to this pool, but it is bound to another executor.',
        );
      }
      if (options?.key !== undefined || options?.longRunning) {
        throw new TypeError('A broadcast runs on every thread, so it cannot have key or longRunning.');
      }
      const invoke: Invoke<SubmitOptions> = parts?.binding.invoke ?? this.#prepareInline(fn, 'broadcast');
      this.#caller.requireSpace(this.threads);
      return broadcast(this.threads, (poolIndex) => invoke(args, { ...options, poolIndex })) as Task<Awaited<R>[]>;
    } catch (error) {
      return refuse(error);
    }
  }

  /** Changes `threads`. Waiting calls get new threads at once; surplus threads leave when their calls have ended. */
  resize(threads: number): void {
    this.#requireOwner('resize').resize(checkInteger('threads', threads, 1, MOST_THREADS));
  }

  /** Starts every thread, and resolves when all have run `setup`. */
  warm(): Promise<void> {
    return this.#owner?.warm() ?? Promise.resolve();
  }

  /** Resolves when the queue has space for a call made right away. */
  room(): Promise<void> {
    return this.#caller.waiters.room();
  }

  /** Starts no more calls until `resume`. Running calls go on, and so do their nested calls. */
  pause(): void {
    this.#requireOwner('pause').pause();
  }

  resume(): void {
    this.#requireOwner('resume').resume();
  }

  /** Resolves when no call is queued or running. */
  idle(): Promise<void> {
    return this.#caller.waiters.idle();
  }

  /** The figures for calls made from this thread. */
  stats(): PoolStats {
    const caller = this.#caller;
    caller.poll();
    const { metrics, pending } = caller;
    const running = Math.min(pending - (this.#owner?.pinnedBacklog ?? 0), caller.capacity);
    const holders = new Set(caller.held().flatMap((call) => (call.extras?.isLongRunning ? [] : holderOf(call))));
    return {
      threads: caller.scheduler.threads,
      busy: Math.min(holders.size, caller.scheduler.threads),
      queued: pending - running,
      running,
      ...metrics.counts,
      crashes: this.#owner?.supervisor.crashes ?? 0,
      waitTime: metrics.waitTime.summarize(),
      runTime: metrics.runTime.summarize(),
    };
  }

  /** Takes no more calls, finishes those it has, and ends the threads. At the timeout, what is left is canceled. */
  async close(options: CloseOptions = {}): Promise<void> {
    return this.#requireOwner('close').close(checkCloseOptions(options));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #prepareInline(fn: object, method: string): Invoke<SubmitOptions> {
    let invoke = this.#inline.get(fn);
    if (invoke === undefined) {
      if (typeof fn !== 'function') throw new TypeError(`${method} needs a function, but got ${show(fn)}.`);
      const source = Function.prototype.toString.call(fn);
      if (/\{\s*\[native code\]\s*\}$/.test(source)) throw new SerializationError(NO_SOURCE);
      this.#inline.set(fn, (invoke = this.#caller.prepare({ name: source })));
    }
    return invoke;
  }

  #requireOwner(action: string): PoolOwner {
    if (this.#owner) return this.#owner;
    throw new InvalidOperationError(`A call cannot ${action} the pool that runs it. Do that where the pool was made.`);
  }
}

function refuse(error: unknown): never {
  return settledTask('faulted', error) as never;
}
