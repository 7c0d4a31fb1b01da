import type { Job } from 'bullmq';
import { ClosedError, ModuleLoadError } from '../errors.js';
import { progress } from '../live/post.js';
import type { Bound } from '../pool/executor.js';
import { timeoutError } from '../task/abort.js';
import type { Task } from '../task/task.js';
import { getPump } from '../transport/pump.js';
import type { Timer } from '../transport/timers.js';
import type { Reporter } from './borrowed.js';
import { ending, type Ending } from './ending.js';
import {
  readCall,
  readRequests,
  readReturnAddress,
  writeRecord,
  type Outcome,
  type Requests,
  type ReturnAddress,
  type StoredCall,
} from './format.js';
import { readReason, writeThrown } from './payload.js';
import type * as Thread from './thread.js';

/** What a served call needs of its server. */
export interface Host {
  readonly thread: Bound<typeof Thread>;
  /** Specifiers by name. A Map, so that no name is found on a prototype. */
  readonly modules: ReadonlyMap<string, string>;
  readonly maxPayload: number;
  onNews(): void;
}

/** One run of a job on a server. It passes the payload on to a thread unread. */
export class ServedCall {
  readonly id: string;
  readonly address: ReturnAddress;
  /** Whether the caller has yet to hear that it runs, or of its latest reports. */
  hasNews = true;
  readonly #job: Job;
  readonly #host: Host;
  #controllers: AbortController[] = [];
  #task: Task<Ending> | undefined;
  #timer: Timer | undefined;
  #reports: Outcome['reports'];
  #cancellation: Ending | undefined;

  constructor(job: Job, host: Host) {
    this.id = job.id as string;
    this.address = readReturnAddress(job.data);
    this.#job = job;
    this.#host = host;
  }

  /** Resolves when the work has stopped: to `undefined` if this server could not see it through. Never rejects. */
  async run(): Promise<Ending | undefined> {
    try {
      const call = readCall(this.#job.data, this.#host.maxPayload);
      this.#controllers = call.signals?.map(() => new AbortController()) ?? [];
      this.obey(call.signals && { signals: call.signals });
      this.obey(readRequests(this.#job.progress));
      if (call.timeout !== undefined) this.#limit(call.timeout);
      if (this.#cancellation) return this.#cancellation;
      if (this.#job.attemptsMade > 0 && this.isAborted) return this.#forgoAttempt();
      this.#task = this.#start(call);
      const ended = await this.#task;
      return this.#cancellation ?? ended;
    } catch (error) {
      await this.#task?.stopped;
      if (this.#cancellation) return this.#cancellation;
      const { code } = (error ?? {}) as { code?: unknown };
      const isPoolsRefusal = code === 'ERR_CLOSED' || code === 'ERR_QUEUE_FULL';
      return isPoolsRefusal ? undefined : ending('faulted', error, this.#task !== undefined);
    } finally {
      if (this.#timer) getPump().timers.cancel(this.#timer);
    }
  }

  /** Whether the caller has asked it to stop, and so wants no further attempt. */
  get isAborted(): boolean {
    return this.#controllers.some(({ signal }) => signal.aborted);
  }

  takeNews(): string | undefined {
    if (!this.hasNews) return undefined;
    this.hasNews = false;
    return writeRecord({ reports: this.#reports });
  }

  obey(requests: Requests | undefined): void {
    if (requests === undefined || this.#cancellation) return;
    const { cancel, signals } = requests;
    if (cancel !== undefined) {
      // The reason goes back as it came, since its class may be unknown here.
      const outcome = writeRecord({ status: 'canceled', value: cancel });
      return this.#giveUp({ status: 'canceled', outcome, summary: 'The caller gave up.' }, readReason(cancel));
    }
    this.#controllers.forEach((controller, index) => {
      const reason = signals?.[index];
      if (reason && !controller.signal.aborted) controller.abort(readReason(reason));
    });
  }

  /** Stops it, so that another server can run it. */
  interrupt(): void {
    this.#task?.cancel(new ClosedError('The server is closing. The call goes back to the queue.'));
  }

  /** A signal argument aborted while the call waited for its next attempt. */
  #forgoAttempt(): Ending {
    const signal = this.#controllers.findIndex((controller) => controller.signal.aborted);
    const value = writeThrown(this.#controllers[signal].signal.reason);
    const outcome = writeRecord({ status: 'canceled', value, signal });
    return { status: 'canceled', outcome, summary: 'A signal aborted between two attempts.' };
  }

  /** The caller does the same, but may be gone. */
  #limit(timeout: number): void {
    const giveUp = (): void => this.#giveUp(ending('canceled', timeoutError(timeout)), timeoutError(timeout));
    const left = this.#job.timestamp + timeout - Date.now();
    if (left > 0) this.#timer = getPump().timers.start(left, giveUp);
    else giveUp();
  }

  #giveUp(cancellation: Ending, reason: unknown): void {
    this.#cancellation ??= cancellation;
    this.#task?.cancel(reason);
  }

  #start(call: StoredCall): Task<Ending> {
    const { thread, modules, maxPayload } = this.#host;
    const { module, export: name, each = false, payload } = call;
    const specifier = modules.get(module);
    if (specifier === undefined) {
      const cause = new TypeError(`This server has no module '${module}'.`);
      throw new ModuleLoadError(`${cause.message} It serves: ${[...modules.keys()].join(', ')}.`, { cause });
    }
    const order = { specifier, module, name, each, payload, run: this.#job.attemptsStarted, maxPayload };
    const onReport: Reporter = (reports) => {
      this.#reports = reports;
      this.hasNews = true;
      this.#host.onNews();
    };
    const signals = this.#controllers.map(({ signal }) => signal);
    return thread.run(order, call.progress ? progress(onReport) : undefined, ...signals);
  }
}
