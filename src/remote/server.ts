import { setTimeout as sleep } from 'node:timers/promises';
import type { BackoffOptions } from 'bullmq';
import type { Bound } from '../pool/executor.js';
import { checkCloseOptions, type CloseOptions } from '../pool/options.js';
import type { ThreadPool } from '../thread-pool.js';
import { waitUntil } from '../task/wait.js';
import type { QueueConfig } from './config.js';
import { Connection } from './connection.js';
import { Consumer, type JobRunner } from './consumer.js';
import { Dialer } from './dialer.js';
import { parseJson } from './format.js';
import { Heartbeat } from './heartbeat.js';
import { LONGEST_MS } from './options.js';
import { loadBullmq } from './peers.js';
import { checkAccess, checkSettings } from './preflight.js';
import type { RunResult } from './run-result.js';
import { keyPrefix } from './script.js';
import type { LogLevel } from './serve.js';
import { ServedCall, type ServerContext } from './served-call.js';
import { ServerLog } from './server-log.js';
import { ServerStore, type Release, type TakenJob } from './server-store.js';
import type * as Thread from './thread.js';

export interface ServerConfig extends QueueConfig {
  readonly modules: ReadonlyMap<string, string>;
  readonly lockDuration: number;
  readonly stalledInterval: number;
  readonly maxStalledCount: number;
  readonly log: (level: LogLevel, message: string) => void;
}

/** How long a job is held before it goes back because the pool is full. */
const FULL_POOL_MS = 100;

/** Runs the jobs of a queue as calls on a pool. */
export class QueueServer implements JobRunner, ServerContext {
  readonly thread: Bound<typeof Thread>;
  readonly modules: ReadonlyMap<string, string>;
  readonly maxPayload: number;
  readonly #config: ServerConfig;
  readonly #pool: ThreadPool;
  readonly #ownsPool: boolean;
  readonly #dialer: Dialer;
  readonly #connection: Connection;
  readonly #store: ServerStore;
  readonly #log: ServerLog;
  readonly #consumer: Consumer;
  readonly #heartbeat: Heartbeat;
  /** Loaded at the start, as loading it later would stall the renewal of locks. */
  readonly #backoffs = loadBullmq().Backoffs;
  /** The calls that are on the pool. */
  readonly #running = new Set<ServedCall>();
  readonly #onIdle = new Set<() => void>();
  #closed: Promise<void> | undefined;

  constructor(config: ServerConfig, pool: ThreadPool, ownsPool: boolean) {
    this.thread = pool.bind<typeof Thread>(new URL('./remote-thread.js', import.meta.url));
    this.modules = config.modules;
    this.maxPayload = config.maxPayload;
    this.#config = config;
    this.#pool = pool;
    this.#ownsPool = ownsPool;
    this.#dialer = new Dialer(config.endpoint);
    const [commands, blocking, subscriber] = [0, 1, 2].map(() => new Connection(this.#dialer, config));
    // All led to the same node, and the two that only wait would take longer to find out that it has gone.
    commands.onDrop = (): void => (blocking.reset(), subscriber.reset());
    this.#connection = commands;
    this.#store = new ServerStore(commands, keyPrefix(config), config.lockDuration);
    this.#log = new ServerLog(config.log, this.#dialer);
    this.#consumer = new Consumer(this, this.#store, blocking, this.#log);
    this.#heartbeat = new Heartbeat(config, this.#store, subscriber, this.#log);
  }

  get slots(): number {
    return this.#pool.threads * this.#pool.concurrency;
  }

  async start(): Promise<void> {
    const { queue, connectTimeout } = this.#config;
    const abandon = new AbortController();
    // Neither sockets nor pauses keep the process alive.
    const keepAlive = setInterval(() => {}, 2 ** 30);
    try {
      await Promise.all([checkAccess(this.#store, this.#dialer, connectTimeout, abandon.signal), this.#loadModules()]);
      for (const warning of await checkSettings(this.#connection, this.#dialer)) this.#log.write('warn', warning);
      await this.#pool.warm();
    } catch (error) {
      abandon.abort();
      await (this.#closed = this.#release({ timeout: 0 }));
      throw error;
    } finally {
      clearInterval(keepAlive);
    }
    this.#heartbeat.start();
    this.#consumer.poll();
    const names = [...this.modules.keys()].join(', ');
    this.#log.write(
      'info',
      `Serving ${names} on queue '${queue}' of ${this.#dialer.address}, ${this.slots} at a time.`,
    );
  }

  run(job: TakenJob): void {
    void this.#run(new ServedCall(job, this));
  }

  onUpdate(): void {
    this.#heartbeat.schedule();
  }

  onAnswer(): void {
    this.#heartbeat.onAnswer();
  }

  async close(options: CloseOptions = {}): Promise<void> {
    const timeout = checkCloseOptions(options);
    this.#closed ??= this.#close();
    if (!(await this.#untilIdle(timeout))) for (const call of this.#running) call.interrupt();
    return this.#closed;
  }

  /** One at a time, as the pool may have no queue to speak of. */
  async #loadModules(): Promise<void> {
    for (const specifier of this.modules.values()) await this.thread.load(specifier);
  }

  async #run(call: ServedCall): Promise<void> {
    this.#running.add(call);
    this.#heartbeat.add(call);
    const result = this.#closed ? undefined : await call.run();
    const release = result ? this.#decide(call, result) : await this.#handBack(call);
    // The outcome has the last reports.
    call.hasUpdate = false;
    this.#running.delete(call);
    this.#consumer.release(call.job, release, result?.status === 'succeeded', () => this.#heartbeat.calls.delete(call));
    if (this.#closed && this.#running.size === 0) for (const fire of this.#onIdle) fire();
  }

  #decide({ job, address, isAborted }: ServedCall, { status, outcome, summary, mayRetry }: RunResult): Release {
    const subject = `Call ${job.id} of ${job.name}`;
    if (status === 'succeeded') {
      this.#log.write('debug', `${subject} succeeded.`);
      return { kind: 'finish', address, outcome };
    }
    const { attempts, backoff, removeOnFail } = (parseJson(job.options) ?? {}) as Record<string, unknown>;
    if (status === 'faulted' && mayRetry && !isAborted && job.failedAttempts + 1 < Number(attempts)) {
      this.#log.write('warn', `${subject} faulted, and will be tried again. ${summary}`);
      const delay = this.#delayBefore(job.failedAttempts + 1, backoff);
      return { kind: 'retry', delay, failedReason: `The call faulted. ${summary}` };
    }
    if (status === 'faulted') this.#log.write('warn', `${subject} faulted. ${summary}`);
    else this.#log.write('debug', `${subject} was canceled. ${summary}`);
    // Callers always set removeOnFail. A job without it came from elsewhere, and whoever added it may look for it.
    const failedReason = removeOnFail ? undefined : `The call ended as ${status}. ${summary}`;
    return { kind: 'finish', address, outcome, failedReason };
  }

  #delayBefore(retry: number, backoff: unknown): number {
    try {
      const delay = this.#backoffs.calculate(backoff as BackoffOptions, retry, undefined as never, undefined as never);
      return Math.min(Math.max(Math.ceil(Number(delay)) || 0, 0), LONGEST_MS);
    } catch {
      // The job names a strategy that only its own BullMQ workers know.
      return 0;
    }
  }

  async #handBack({ job, isAbandoned }: ServedCall): Promise<Release> {
    if (isAbandoned) {
      this.#log.write('warn', `Call ${job.id} of ${job.name} was stopped, as its job has gone.`);
      return { kind: 'requeue' };
    }
    if (this.#closed === undefined && this.#pool.isClosed) {
      this.#log.write('error', 'The pool has been closed, so the server closes too.');
      this.close().catch((error: unknown) => this.#log.write('error', String(error)));
    }
    if (this.#closed === undefined) await sleep(FULL_POOL_MS);
    this.#log.write('info', `Call ${job.id} of ${job.name} goes back to the queue.`);
    return { kind: 'requeue' };
  }

  #untilIdle(timeout?: number): Promise<boolean> {
    const subscribe = (fire: () => void): (() => void) => {
      if (this.#running.size === 0) fire();
      this.#onIdle.add(fire);
      return () => void this.#onIdle.delete(fire);
    };
    return waitUntil(subscribe, { timeout });
  }

  async #close(): Promise<void> {
    this.#log.write('info', `Closing; calls still running: ${this.#running.size}.`);
    this.#consumer.stopTaking();
    await this.#untilIdle();
    if (!(await this.#untilDrained())) {
      this.#log.write('error', 'Redis is away. Calls whose outcomes it has not stored will run again.');
    }
    await this.#release({});
    this.#log.write('info', 'Closed.');
  }

  /** Waits for Redis to store what is left, for as long as it answers at least once in each `connectTimeout`. */
  async #untilDrained(): Promise<boolean> {
    const consumer = this.#consumer;
    for (let exchanges = -1; exchanges !== consumer.exchanges;) {
      exchanges = consumer.exchanges;
      if (await waitUntil((fire) => consumer.onDrained(fire), { timeout: this.#config.connectTimeout })) return true;
    }
    return false;
  }

  async #release(poolOptions: CloseOptions): Promise<void> {
    this.#log.muteProblems();
    this.#heartbeat.close();
    this.#consumer.close();
    this.#connection.close();
    if (this.#ownsPool) await this.#pool.close(poolOptions);
  }
}
