import { randomUUID } from 'node:crypto';
import { ClosedError } from '../errors.js';
import { checkDuration, checkOptions, show } from '../options.js';
import { bindModule, type Binder } from '../pool/bind.js';
import type { Bound, Executor, UntypedModule } from '../pool/executor.js';
import type { CloseOptions } from '../pool/options.js';
import { waitUntil } from '../task/wait.js';
import type { Target } from '../wire/messages.js';
import { RemoteCall } from './call.js';
import { Caller } from './caller.js';
import { configureQueue, type QueueConfig } from './config.js';
import {
  checkDelivery,
  checkName,
  checkRemoteCallOptions,
  DEFAULT_KEEP_MS,
  DELIVERY_OPTIONS,
  QUEUE_OPTIONS,
  type DeliveryOptions,
  type RemoteCallOptions,
  type RemoteExecutorOptions,
} from './options.js';
import type { RemoteBound, RemoteTask } from './task.js';

const CLOSE_MS = 3000;
/** Long enough for a caller that is following a call to look it up. */
const BRIEF_KEEP_MS = 60_000;

/**
 * Runs calls on other machines, through a BullMQ queue in Redis. A call runs at least once, so it may run twice.
 * The executor connects on first use, and keeps the process alive only while it has calls pending.
 *
 * @example
 * await using remote = new RemoteExecutor({ connection: 'redis://localhost:6379', queue: 'math' });
 * const primes = remote.bind<typeof import('./primes.js')>('primes');
 * console.log(await primes.nthPrime(1_000_000));
 */
export class RemoteExecutor implements Executor {
  readonly #config: QueueConfig;
  readonly #defaults: DeliveryOptions & { keepResults: number };
  #caller: Caller | undefined;
  #closed: Promise<void> | undefined;

  constructor(options: RemoteExecutorOptions) {
    checkOptions('RemoteExecutor', options, [...QUEUE_OPTIONS, ...DELIVERY_OPTIONS]);
    checkDelivery(options);
    const { attempts, backoff, delay, keepResults = DEFAULT_KEEP_MS } = options;
    this.#config = configureQueue(options);
    this.#defaults = { attempts, backoff, delay, keepResults };
  }

  /** The functions of the module that servers of this queue offer under `module`. */
  bind<M = UntypedModule>(module: string): RemoteBound<M> & Bound<M> {
    if (typeof module !== 'string' || module === '') {
      throw new TypeError(`bind takes the name under which a module is served, but got ${show(module)}.`);
    }
    const binder: Binder<RemoteCallOptions> = {
      check: checkRemoteCallOptions,
      isPerItem: (options) => (options?.attempts ?? this.#defaults.attempts ?? 1) > 1,
      isClosed: () => this.#closed !== undefined,
      prepare: (target) => (args, options) => this.#call(target, args, options),
    };
    return bindModule(binder, module) as RemoteBound<M> & Bound<M>;
  }

  /**
   * The task of a call that any process has made on this queue, by its `id`. Canceling it cancels the call.
   * It faults with `CallLostError` if Redis has neither the call nor its outcome.
   *
   * @example
   * const prime = await remote.attach<number>(id);
   */
  attach<T = unknown>(id: string): RemoteTask<T> {
    let call = this.#caller?.calls.get(checkName('id', id));
    if (call === undefined) {
      call = new RemoteCall(checkName('id', id), Math.max(this.#defaults.keepResults, BRIEF_KEEP_MS));
      try {
        this.#connect().add(call);
      } catch (error) {
        call.end('faulted', error);
      }
    }
    return call.task as RemoteTask<unknown> as RemoteTask<T>;
  }

  /**
   * Takes no more calls, stores those it has, and waits `timeout` milliseconds (default 3 000) for their outcomes.
   * Tasks that are left are canceled with a `ClosedError`, but their calls stay in the queue and run.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    checkOptions('close()', options, ['timeout']);
    const closing = this.#close(checkDuration('timeout', options.timeout ?? CLOSE_MS));
    // A second call may shorten the wait of the first.
    return (this.#closed = this.#closed ? Promise.race([this.#closed, closing]) : closing);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(timeout: number): Promise<void> {
    const caller = this.#caller;
    if (caller === undefined) return;
    await waitUntil((fire) => caller.onIdle(fire), { timeout });
    await caller.flush();
    caller.close(({ id }) => {
      return new ClosedError(`The executor was closed. The call goes on: attach('${id}') gets its task back.`);
    });
  }

  #connect(): Caller {
    if (this.#closed) throw new ClosedError('The executor has been closed and takes no more calls. Make a new one.');
    if (this.#caller?.isUsable) return this.#caller;
    return (this.#caller = new Caller(this.#config));
  }

  #call(target: Target, args: unknown[], given: RemoteCallOptions | undefined): RemoteTask<unknown> {
    const options: RemoteCallOptions = given ? withDefaults(given, this.#defaults) : this.#defaults;
    const { signal, keepResults = this.#defaults.keepResults } = options;
    // Nobody can attach to one of Parallel's chunks.
    const call = new RemoteCall(randomUUID(), target.each ? Math.min(keepResults, BRIEF_KEEP_MS) : keepResults);
    try {
      const encoded = signal?.aborted ? undefined : call.encode(target, args, options, this.#config.maxPayload);
      // A getter among the arguments may have aborted it since.
      if (signal?.aborted) call.end('canceled', signal.reason);
      else {
        this.#connect().add(call, encoded);
        call.watch(options);
      }
    } catch (error) {
      call.end('faulted', error);
    }
    return call.task;
  }
}

function withDefaults(given: RemoteCallOptions, defaults: DeliveryOptions): RemoteCallOptions {
  const { attempts = defaults.attempts, backoff = defaults.backoff, delay = defaults.delay } = given;
  return { ...given, attempts, backoff, delay };
}
