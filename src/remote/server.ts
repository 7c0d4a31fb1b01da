import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Job, JobJson, Worker } from 'bullmq';
import type { Redis } from 'ioredis';
import { ThreadCrashedError } from '../errors.js';
import { now } from '../platform/index.js';
import type { Bound } from '../pool/executor.js';
import { checkCloseOptions, type CloseOptions } from '../pool/options.js';
import type { ThreadPool } from '../pool/thread-pool.js';
import { waitUntil } from '../task/wait.js';
import { errorResult } from './run-result.js';
import { readReturnAddress } from './format.js';
import type { QueueConfig } from './options.js';
import { loadPeers } from './peers.js';
import { addressOf, connect, isRefusal, reasonOf, unreachable } from './redis.js';
import { Running } from './running.js';
import type { LogLevel } from './serve.js';
import { ServedCall, type ServerContext } from './served-call.js';
import { Store } from './store.js';
import type * as Thread from './thread.js';

export interface ServerConfig extends QueueConfig {
  readonly modules: ReadonlyMap<string, string>;
  readonly lockDuration: number;
  readonly stalledInterval: number;
  readonly maxStalledCount: number;
  readonly log: (level: LogLevel, message: string) => void;
}

/** How long the same complaint about Redis is kept out of the log. */
const QUIET_MS = 10_000;
/** How long a job is held before it goes back because the pool is full. */
const FULL_POOL_MS = 100;

/** A BullMQ worker whose jobs are calls on a pool. */
export class QueueServer implements ServerContext {
  readonly thread: Bound<typeof Thread>;
  readonly modules: ReadonlyMap<string, string>;
  readonly maxPayload: number;
  readonly #config: ServerConfig;
  readonly #pool: ThreadPool;
  readonly #ownsPool: boolean;
  readonly #client: Redis;
  readonly #subscriber: Redis;
  readonly #store: Store;
  readonly #running: Running;
  readonly #onIdle = new Set<() => void>();
  #worker: Worker | undefined;
  #closed: Promise<void> | undefined;
  #complaint = { reason: '', at: 0 };

  constructor(config: ServerConfig, pool: ThreadPool, ownsPool: boolean) {
    this.thread = pool.bind<typeof Thread>(new URL('./remote-thread.js', import.meta.url));
    this.modules = config.modules;
    this.maxPayload = config.maxPayload;
    this.#config = config;
    this.#pool = pool;
    this.#ownsPool = ownsPool;
    this.#client = connect(config.connection);
    this.#subscriber = connect(config.connection);
    this.#store = new Store(this.#client, config);
    this.#running = new Running(this.#store, (error) => this.#complain(error));
  }

  async start(): Promise<void> {
    const refusal = new AbortController();
    try {
      await Promise.all([this.#connect(refusal), this.#loadModules()]);
      await this.#pool.warm();
      await this.#answers(this.#startWorker().waitUntilReady());
    } catch (error) {
      refusal.abort();
      await (this.#closed = this.#release());
      throw error;
    }
    const { queue } = this.#config;
    const names = [...this.modules.keys()].join(', ');
    this.#log('info', `Serving ${names} on queue '${queue}' of ${addressOf(this.#client)}, ${this.#slots} at a time.`);
  }

  onUpdate(): void {
    this.#running.schedule();
  }

  async close(options: CloseOptions = {}): Promise<void> {
    const timeout = checkCloseOptions(options);
    this.#closed ??= this.#close();
    if (!(await this.#untilIdle(timeout))) for (const call of this.#running.calls) call.interrupt();
    return this.#closed;
  }

  get #slots(): number {
    return this.#pool.threads * this.#pool.concurrency;
  }

  /** One at a time, as the pool may have no queue to speak of. */
  async #loadModules(): Promise<void> {
    for (const specifier of this.modules.values()) await this.thread.load(specifier);
  }

  async #connect(refusal: AbortController): Promise<void> {
    const client = this.#client;
    const { connectTimeout } = this.#config;
    let lastError: unknown;
    const refuse = (error: unknown): void => refusal.abort(unreachable(client, error));
    client.on('error', (error) => (isRefusal((lastError = error)) ? refuse(error) : undefined));
    const probe = (fire: () => void): (() => void) => {
      this.#store.report([]).then(fire, (error: unknown) => refuse(lastError ?? error));
      return () => {};
    };
    const isUp = await waitUntil(probe, { timeout: connectTimeout, signal: refusal.signal });
    if (!isUp) {
      // If this thread was busy all that time, the socket's error has yet to be read.
      await nextTurn();
      throw unreachable(client, lastError, connectTimeout);
    }

    client.on('ready', () => this.#log('info', `Connected to ${addressOf(client)} again.`));
    this.#subscriber.on('message', (_channel, id: string) => this.#running.onAnnounced(id));
    this.#subscriber.subscribe(this.#store.channel).catch((error: unknown) => this.#complain(error));
  }

  #startWorker(): Worker {
    class TolerantWorker extends loadPeers().bullmq.Worker {
      /** BullMQ throws at data that is not JSON, and the job would then stall for ever instead of failing. */
      protected override createJob(json: JobJson, id: string): Job {
        try {
          return super.createJob(json, id);
        } catch {
          return super.createJob({ ...json, data: '{}' }, id);
        }
      }
    }
    const { queue, prefix, lockDuration, stalledInterval, maxStalledCount } = this.#config;
    const worker = (this.#worker = new TolerantWorker(queue, (job, token) => this.#process(job, token), {
      connection: this.#client,
      prefix,
      concurrency: this.#slots,
      lockDuration,
      stalledInterval,
      maxStalledCount,
      // The outcome has a key of its own: BullMQ's retention is one rule for all the jobs of a queue.
      removeOnComplete: { count: 0 },
      runRetryDelay: 250,
    }));
    worker.on('error', (error) => this.#complain(error));
    worker.on('stalled', (id) => this.#log('warn', `Call ${id} has lost its server, and is queued again.`));
    // BullMQ is about to fail such a job without handing it to #process.
    worker.on('active', (job) => {
      if (!job.deferredFailure) return;
      const error = new ThreadCrashedError(
        `The call lost its server ${job.stalledCounter} times, past maxStalledCount. Check whether it ends the process.`,
      );
      const { outcome } = errorResult('faulted', error);
      void this.#running.finish({ id: job.id as string, address: readReturnAddress(job.data), outcome });
      this.#log('warn', `Call ${job.id} of ${job.name} faulted. ${error.message}`);
    });
    return worker;
  }

  async #process(job: Job, token: string | undefined): Promise<void> {
    const { UnrecoverableError, WaitingError } = loadPeers().bullmq;
    const call = new ServedCall(job, this);
    this.#running.add(call);
    try {
      const ended = this.#closed ? undefined : await call.run();
      if (ended === undefined) {
        await this.#handBack(job, token);
        throw new WaitingError();
      }
      const { status, summary } = ended;
      const hasAttemptsLeft = job.attemptsMade + 1 < (job.opts.attempts ?? 1);
      if (status === 'faulted' && ended.mayRetry && hasAttemptsLeft && !call.isAborted) {
        this.#log('warn', `Call ${job.id} of ${job.name} faulted, and will be tried again. ${summary}`);
        throw new Error(`The call faulted. ${summary}`);
      }
      await this.#running.finish({ id: call.id, address: call.address, outcome: ended.outcome });
      if (status === 'succeeded') return this.#log('debug', `Call ${job.id} of ${job.name} succeeded.`);
      const [level, verb] =
        status === 'faulted' ? (['warn', 'faulted'] as const) : (['debug', 'was canceled'] as const);
      this.#log(level, `Call ${job.id} of ${job.name} ${verb}. ${summary}`);
      throw new UnrecoverableError(`The call ended as ${status}. ${summary}`);
    } finally {
      this.#running.calls.delete(call);
      if (this.#closed && this.#running.calls.size === 0) for (const fire of this.#onIdle) fire();
    }
  }

  async #handBack(job: Job, token: string | undefined): Promise<void> {
    if (this.#closed === undefined && this.#pool.isClosed) {
      this.#log('error', 'The pool has been closed, so the server closes too.');
      this.close().catch((error: unknown) => this.#complain(error));
    }
    if (this.#closed === undefined) await sleep(FULL_POOL_MS);
    // Should this fail, the job's lock runs out, to the same effect.
    job.moveToWait(token).catch((error: unknown) => this.#complain(error));
    this.#log('info', `Call ${job.id} of ${job.name} goes back to the queue.`);
  }

  #untilIdle(timeout?: number): Promise<boolean> {
    const subscribe = (fire: () => void): (() => void) => {
      if (this.#running.calls.size === 0) fire();
      this.#onIdle.add(fire);
      return () => void this.#onIdle.delete(fire);
    };
    return waitUntil(subscribe, { timeout });
  }

  /** BullMQ's own graceful close waits for Redis without limit, and cannot be forced once it has begun. */
  async #close(): Promise<void> {
    this.#log('info', `Closing; calls still running: ${this.#running.calls.size}.`);
    await this.#worker?.pause(true);
    await this.#untilIdle();
    // The first round trip brings any job that was being fetched, and the second follows its way back.
    if (!(await this.#roundTrip()) || !(await this.#roundTrip())) {
      this.#log('error', 'Redis is away. Calls whose outcomes it has not stored will run again.');
    }
    await this.#release();
    this.#log('info', 'Closed.');
  }

  async #roundTrip(): Promise<boolean> {
    await nextTurn();
    return this.#answers(this.#client.ping());
  }

  /** Whether `command` settles, either way, in time. */
  #answers(command: Promise<unknown>): Promise<boolean> {
    const subscribe = (fire: () => void): (() => void) => (command.then(fire, fire), () => {});
    return waitUntil(subscribe, { timeout: this.#config.connectTimeout });
  }

  async #release(): Promise<void> {
    this.#running.close();
    await this.#worker?.close(true);
    this.#subscriber.disconnect();
    this.#client.disconnect();
    if (this.#ownsPool) await this.#pool.close(this.#worker ? {} : { timeout: 0 });
  }

  #complain(error: unknown): void {
    const reason = reasonOf(this.#client, error);
    if (this.#closed && /Connection is closed/.test(reason)) return;
    if (reason === this.#complaint.reason && now() - this.#complaint.at < QUIET_MS) return;
    this.#complaint = { reason, at: now() };
    this.#log('error', `${addressOf(this.#client)}: ${reason}.`);
  }

  #log(level: LogLevel, message: string): void {
    try {
      // Names and errors come from the queue, and must not be able to forge a line.
      this.#config.log(level, message.slice(0, 1000).replace(/\p{Cc}+/gu, ' '));
    } catch {
      // A broken log must not change what becomes of a call.
    }
  }
}
