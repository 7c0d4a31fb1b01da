import { captureContext } from '../context/flow.js';
import { SerializationError } from '../errors.js';
import { shortenChunk } from '../target/each.js';
import { onAbort, timeoutError } from '../task/abort.js';
import { Task, type FinalStatus, type Work } from '../task/task.js';
import { getPump } from '../transport/pump.js';
import { FORMAT_VERSION } from '../wire/index.js';
import type { Target } from '../wire/messages.js';
import type { CallRequest } from './caller-store.js';
import { MAX_NAME_LENGTH, readUpdate, readOutcome, writeRecord, type StoredCall } from './format.js';
import { RemoteLiveWriter } from './live-writer.js';
import { LONGEST_MS, type RemoteCallOptions } from './options.js';
import { checkSize, MAX_REASON_BYTES, readValue, sizeOf, writeArguments, writeThrown } from './payload.js';
import type { RemoteHandle } from './task.js';

/** What a call needs of the `Caller` that follows it. */
export interface CallOwner {
  /** The caller has aborted a signal argument, or given up. */
  request(request: CallRequest): void;
  /** Makes sure that the call goes on while this thread blocks, or says why it cannot. */
  prepareToBlock(): string | undefined;
  onPoll(): void;
  onEnd(call: RemoteCall): void;
}

/** A call that has been encoded, and awaits the id of the inbox that its outcome goes to. */
export interface EncodedCall {
  readonly fields: Omit<StoredCall, 'payload'>;
  readonly payload: string;
  readonly options: RemoteCallOptions;
}

class CallTask extends Task<unknown> implements RemoteHandle {
  readonly id: string;
  /** True once stored; the error once that cannot happen. */
  #acceptance: true | { error: unknown } | undefined;
  #accepted: Promise<void> | undefined;
  #answer: (() => void) | undefined;

  static {
    Object.defineProperty(this.prototype, 'constructor', { value: Promise });
  }

  constructor(work: Work, id: string) {
    super(work);
    this.id = id;
  }

  /** Made on demand, so that a call whose `accepted` nobody reads has only its task to reject. */
  get accepted(): Promise<void> {
    if (this.#accepted) return this.#accepted;
    this.#accepted = new Promise((resolve, reject) => {
      this.#answer = (): void => {
        if (this.#acceptance === true) return resolve();
        // The reader of `accepted` is told, and a cancellation is never an unhandled rejection.
        this.observe();
        if (this.state === 'canceled') this.#accepted?.catch(() => {});
        reject(this.#acceptance?.error);
      };
    });
    if (this.#acceptance) this.#answer?.();
    return this.#accepted;
  }

  /** Only the first decision counts. */
  decideAcceptance(acceptance: true | { error: unknown }): void {
    if (this.#acceptance) return;
    this.#acceptance = acceptance;
    this.#answer?.();
  }
}

/** The caller's record of a remote call, from when it is made or attached to until its work has ended. */
export class RemoteCall implements Work {
  readonly id: string;
  readonly task: CallTask;
  readonly keep: number;
  owner: CallOwner | undefined;
  isRunning = false;
  /** The reason, once the caller has given up. */
  #cancelReason: string | undefined;
  #live: RemoteLiveWriter | undefined;
  #cleanups: (() => void)[] | undefined;

  constructor(id: string, keep: number) {
    this.id = id;
    this.keep = Math.ceil(Math.min(keep, LONGEST_MS));
    this.task = new CallTask(this, id);
  }

  /** Copies the arguments and the context as they are now. Throws if they cannot cross. */
  encode(target: Target, args: unknown[], options: RemoteCallOptions, maxPayload: number): EncodedCall {
    const { module = '', name, each } = target;
    if (Math.max(module.length, name.length) > MAX_NAME_LENGTH) {
      throw new SerializationError(`The name of a module or export may have ${MAX_NAME_LENGTH} characters at most.`);
    }
    const payload = this.#encodeArguments(args, each, maxPayload);
    const live = this.#live;
    const fields = {
      version: FORMAT_VERSION,
      module,
      export: name,
      each,
      signals: live?.signals.length ? live.reasons() : undefined,
      progress: live?.listeners.length ? true : undefined,
      timeout: options.timeout === Infinity ? undefined : options.timeout,
      keep: this.keep,
    };
    return { fields, payload, options };
  }

  /** Listens for the caller to abort a signal argument or to give up. */
  watch({ signal, timeout = Infinity }: RemoteCallOptions): void {
    const onEnd = (cleanup: () => void): unknown => (this.#cleanups ??= []).push(cleanup);
    if (signal) onEnd(onAbort(signal, () => this.task.cancel(signal.reason)));
    for (const each of this.#live?.signals ?? []) if (!each.aborted) onEnd(onAbort(each, () => this.#request()));
    if (timeout === Infinity) return;
    const { timers } = getPump();
    const timer = timers.start(timeout, () => this.task.cancel(timeoutError(timeout)));
    onEnd(() => timers.cancel(timer));
  }

  hasStarted(): boolean {
    return this.isRunning;
  }

  deadlockReason(): string | undefined {
    return this.owner?.prepareToBlock();
  }

  onPoll(): void {
    this.owner?.onPoll();
  }

  cancel(reason: unknown): void {
    if (this.owner === undefined) return;
    this.task.stopLater();
    this.#cancelReason = writeThrown(reason, MAX_REASON_BYTES);
    this.#request();
  }

  onStored(): void {
    this.task.decideAcceptance(true);
  }

  onUpdate(text: string): void {
    this.isRunning = true;
    if (this.#live === undefined || this.task.state !== undefined) return;
    try {
      this.#live.deliverReports(readUpdate(text).reports);
    } catch (error) {
      this.#live.failure ??= { error };
    }
  }

  onOutcome(text: string): void {
    this.onStored();
    if (this.task.state !== undefined) return this.end('canceled', undefined);
    const live = this.#live;
    let status: FinalStatus;
    let value: unknown;
    try {
      const outcome = readOutcome(text);
      live?.deliverReports(outcome.reports);
      live?.assignRefs(outcome.refs);
      const signal = live?.signals[outcome.signal ?? -1];
      // The caller's own reason, not a copy, as a local call would throw.
      value = signal?.aborted ? signal.reason : readValue(outcome.value);
      status = outcome.status;
      if (status === 'succeeded' && live?.failure) throw live.failure.error;
    } catch (error) {
      return this.end('faulted', error);
    }
    this.end(status, value);
  }

  /** The work has ended, will never start, or can no longer be followed. */
  end(status: FinalStatus, outcome: unknown): void {
    const { owner, task } = this;
    this.owner = this.#live = undefined;
    for (const cleanup of this.#cleanups?.splice(0) ?? []) cleanup();
    owner?.onEnd(this);
    task.settle(status, outcome);
    task.decideAcceptance({ error: task.outcome });
    task.markStopped();
  }

  /** A chunk that is too large is cut short. `Parallel` sends the items that did not run in another. */
  #encodeArguments(args: unknown[], isChunk: boolean | undefined, limit: number): string {
    this.#live = undefined;
    const claim = (value: object, holder?: unknown): unknown[] | undefined =>
      (this.#live ??= new RemoteLiveWriter()).claim(value, args, holder);
    const payload = writeArguments(captureContext(), args, { claim });
    const fewer = isChunk && sizeOf(payload) > limit && shortenChunk(args, limit / sizeOf(payload));
    if (fewer) return this.#encodeArguments(fewer, true, limit);
    checkSize('The arguments take', sizeOf(payload), limit);
    return payload;
  }

  #request(): void {
    const { id, keep } = this;
    const cancel = this.#cancelReason;
    const record = writeRecord(cancel === undefined ? { signals: this.#live?.reasons() } : { cancel });
    this.owner?.request({ id, record, outcome: cancel && writeRecord({ status: 'canceled', value: cancel }), keep });
  }
}
