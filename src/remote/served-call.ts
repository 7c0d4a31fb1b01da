import { ClosedError, ModuleLoadError, ThreadCrashedError } from '../errors.js';
import { progress } from '../live/post.js';
import type { Bound } from '../pool/executor.js';
import { timeoutError } from '../task/abort.js';
import type { Task } from '../task/task.js';
import { getPump } from '../transport/pump.js';
import type { Timer } from '../transport/timers.js';
import type { Reporter } from './live-reader.js';
import { errorResult, type RunResult } from './run-result.js';
import {
  parseJson,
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
import type { TakenJob } from './server-store.js';
import type * as Thread from './thread.js';

/** What a served call needs of its server. */
export interface ServerContext {
  readonly thread: Bound<typeof Thread>;
  /** Specifiers by name. A Map, so that no name is found on a prototype. */
  readonly modules: ReadonlyMap<string, string>;
  readonly maxPayload: number;
  onUpdate(): void;
}

/** One run of a job on a server. It passes the payload on to a thread unread. */
export class ServedCall {
  readonly job: TakenJob;
  readonly address: ReturnAddress;
  /** Whether the caller has yet to be told that the call is running, or to get its latest progress reports. */
  hasUpdate = true;
  isAbandoned = false;
  readonly #data: unknown;
  readonly #server: ServerContext;
  #controllers: AbortController[] = [];
  #task: Task<RunResult> | undefined;
  #timer: Timer | undefined;
  #reports: Outcome['reports'];
  #cancellation: RunResult | undefined;

  constructor(job: TakenJob, server: ServerContext) {
    this.job = job;
    this.#data = parseJson(job.data);
    this.address = readReturnAddress(this.#data);
    this.#server = server;
  }

  /** Resolves when the work has stopped: to `undefined` if it was interrupted, or the pool was closed or full. Never rejects. */
  async run(): Promise<RunResult | undefined> {
    try {
      if (this.job.fatalStalls > 0) throw stalledError(this.job.fatalStalls);
      const call = readCall(this.#data, this.#server.maxPayload);
      this.#controllers = call.signals?.map(() => new AbortController()) ?? [];
      this.#applyRequests(call.signals && { signals: call.signals });
      this.applyStoredRequests(this.job.progress);
      if (call.timeout !== undefined) this.#enforceTimeout(call.timeout);
      if (this.#cancellation) return this.#cancellation;
      if (this.job.failedAttempts > 0 && this.isAborted) return this.#skipAttempt();
      this.#task = this.#start(call);
      const result = await this.#task;
      return this.#cancellation ?? result;
    } catch (error) {
      await this.#task?.stopped;
      if (this.#cancellation) return this.#cancellation;
      const { code } = (error ?? {}) as { code?: unknown };
      const isPoolsRefusal = code === 'ERR_CLOSED' || code === 'ERR_QUEUE_FULL';
      return isPoolsRefusal ? undefined : errorResult('faulted', error, this.#task !== undefined);
    } finally {
      if (this.#timer) getPump().timers.cancel(this.#timer);
    }
  }

  /** Whether the caller has asked it to stop, and so wants no further attempt. */
  get isAborted(): boolean {
    return this.#controllers.some(({ signal }) => signal.aborted);
  }

  takeUpdate(): string | undefined {
    if (!this.hasUpdate) return undefined;
    this.hasUpdate = false;
    return writeRecord({ reports: this.#reports });
  }

  /** `text` is the job's `progress` field. */
  applyStoredRequests(text: string): void {
    if (text !== '') this.#applyRequests(readRequests(parseJson(text)));
  }

  #applyRequests(requests: Requests | undefined): void {
    if (requests === undefined || this.#cancellation) return;
    const { cancel, signals } = requests;
    if (cancel !== undefined) {
      // The reason goes back as it came, since its class may be unknown here.
      const outcome = writeRecord({ status: 'canceled', value: cancel });
      return this.#cancel({ status: 'canceled', outcome, summary: 'The caller gave up.' }, readReason(cancel));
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

  /**
   * Its job has gone: another server has finished it, or it was removed. No request can reach this run any more, so it
   * is stopped, or a function that waits for its signal would hold a slot for ever.
   */
  abandon(): void {
    this.isAbandoned = true;
    this.#task?.cancel(new ClosedError('The call has ended on another server, or its job was removed.'));
  }

  /** A signal argument aborted while the call waited for its next attempt. */
  #skipAttempt(): RunResult {
    const signal = this.#controllers.findIndex((controller) => controller.signal.aborted);
    const value = writeThrown(this.#controllers[signal].signal.reason);
    const outcome = writeRecord({ status: 'canceled', value, signal });
    return { status: 'canceled', outcome, summary: 'A signal aborted between two attempts.' };
  }

  /** The caller enforces the timeout too, but its process may have ended. */
  #enforceTimeout(timeout: number): void {
    const expire = (): void => this.#cancel(errorResult('canceled', timeoutError(timeout)), timeoutError(timeout));
    const left = this.job.timestamp + timeout - Date.now();
    if (left > 0) this.#timer = getPump().timers.start(left, expire);
    else expire();
  }

  #cancel(cancellation: RunResult, reason: unknown): void {
    this.#cancellation ??= cancellation;
    this.#task?.cancel(reason);
  }

  #start(call: StoredCall): Task<RunResult> {
    const { thread, modules, maxPayload } = this.#server;
    const { module, export: name, each = false, payload } = call;
    const specifier = modules.get(module);
    if (specifier === undefined) {
      const cause = new TypeError(`This server has no module '${module}'.`);
      throw new ModuleLoadError(`${cause.message} It serves: ${[...modules.keys()].join(', ')}.`, { cause });
    }
    const request = { specifier, module, name, each, payload, run: this.job.runs, maxPayload };
    const onReport: Reporter = (reports) => {
      this.#reports = reports;
      this.hasUpdate = true;
      this.#server.onUpdate();
    };
    const signals = this.#controllers.map(({ signal }) => signal);
    return thread.run(request, call.progress ? progress(onReport) : undefined, ...signals);
  }
}

function stalledError(stalls: number): ThreadCrashedError {
  return new ThreadCrashedError(
    `The call lost its server ${stalls} times, past maxStalledCount. Check whether it ends the process.`,
  );
}
