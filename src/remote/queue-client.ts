import { now } from '../platform/index.js';
import { Backoff } from './backoff.js';
import { CallerStore, JobState, type CallRequest, type NewJob } from './caller-store.js';
import { Connection } from './connection.js';
import { Dialer } from './dialer.js';
import { Inbox, type InboxReader } from './inbox.js';
import type { QueueConfig } from './config.js';
import { isMisconfigured, isTransient } from './redis-errors.js';
import { keyPrefix, MOST_JOBS_PER_SCRIPT } from './script.js';
import type { CallEvent, CallListener, CallTracker, TrackedCall } from './tracked-call.js';
import { Watchdog, type Watched } from './watchdog.js';

/** A batch ends at about this size. One is in flight at a time, so this also bounds the copies that sending makes. */
const BATCH_BYTES = 524_288;
/** How often a call is looked up, in case its outcome never reaches the inbox. */
const LOOKUP_MS = 1000;
/** A pause for each call looked up, so that lookups take a small share of Redis however many calls are pending. */
const LOOKUP_PAUSE_MS_PER_CALL = 0.1;

/**
 * A caller's side of the queue. One loop sends calls, then requests, then lookups, a batch of each in every round, and
 * repeats a round that fails. Outcomes come through the inbox; the lookups find any that do not.
 */
export class QueueClient implements CallTracker, InboxReader, Watched {
  readonly calls = new Map<string, TrackedCall>();
  /** Whether the loop is running. */
  isWaiting = false;
  /** Whether Redis has answered since the client was made, or last gave up on it. */
  wasReached = false;
  readonly #config: QueueConfig;
  readonly #listener: CallListener;
  readonly #dialer: Dialer;
  readonly #connection: Connection;
  readonly #store: CallerStore;
  readonly #inbox: Inbox;
  readonly #watchdog: Watchdog;
  readonly #toSend = new Set<TrackedCall>();
  readonly #toRequest = new Set<TrackedCall>();
  readonly #toLookUp = new Set<TrackedCall>();
  #onFlushed: (() => void)[] = [];
  #inboxRenewedAt = -Infinity;
  #nextLookupsAt = 0;
  #lastError: unknown;

  constructor(config: QueueConfig, inbox: string, listener: CallListener) {
    this.#config = config;
    this.#listener = listener;
    this.#dialer = new Dialer(config.endpoint);
    this.#connection = new Connection(this.#dialer, config);
    this.#store = new CallerStore(this.#connection, keyPrefix(config), inbox);
    this.#inbox = new Inbox(new Connection(this.#dialer, config), this.#store.inboxKey, this);
    this.#watchdog = new Watchdog(this, config.connectTimeout);
    // Both led to the same node, and a blocking read would take longer to find out that it has gone.
    this.#connection.onDrop = (): void => this.#inbox.connection.reset();
  }

  add(call: TrackedCall): void {
    this.calls.set(call.id, call);
    (call.job ? this.#toSend : this.#toLookUp).add(call);
    if (call.request && !call.job) this.#toRequest.add(call);
    this.#watchdog.setBusy(true);
    this.#wake();
  }

  request(request: CallRequest): void {
    const call = this.calls.get(request.id);
    if (call === undefined) return;
    call.request = request;
    if (call.job === undefined) this.#toRequest.add(call);
    else if (call.stage === 'unsent' && request.outcome) this.#end(call, 'canceled');
    this.#wake();
  }

  flush(): Promise<void> {
    return new Promise((resolve) => {
      this.#onFlushed.push(resolve);
      this.#checkFlushed();
    });
  }

  close(): void {
    this.#store.close();
    this.detach();
  }

  /** Stops, and gives the calls for another client with the same inbox to go on with. */
  detach(): TrackedCall[] {
    const calls = [...this.calls.values()];
    this.#connection.close();
    this.#inbox.connection.close();
    for (const call of calls) this.#forget(call);
    return calls;
  }

  /** From now on Redis gets `reconnectTimeout` to answer, not `connectTimeout`. */
  onReached(): void {
    this.wasReached = true;
    this.#lastError = undefined;
    this.#watchdog.restart(this.#config.reconnectTimeout);
  }

  onEntry(id: string, kind: string, record: string): void {
    const call = this.calls.get(id);
    if (call && kind === 'outcome') this.#end(call, 'outcome', record);
    else if (call && kind === 'news') this.#listener('update', id, record);
    else if (call && kind === 'stored') {
      this.#toLookUp.add(call);
      this.#wake();
    }
  }

  onTick(): void {
    const time = now();
    if (this.#toLookUp.size === 0 && time >= this.#nextLookupsAt) {
      for (const call of this.calls.values()) if (!call.job && call.lookUpAt <= time) this.#toLookUp.add(call);
      this.#nextLookupsAt = time + this.#toLookUp.size * LOOKUP_PAUSE_MS_PER_CALL;
    }
    this.#wake();
  }

  onTimeout(ms: number): void {
    this.#fail(this.#lastError, ms);
  }

  get #isInboxDue(): boolean {
    return this.calls.size > 0 && now() - this.#inboxRenewedAt > LOOKUP_MS;
  }

  get #hasWork(): boolean {
    return this.#toSend.size + this.#toRequest.size + this.#toLookUp.size > 0 || this.#isInboxDue;
  }

  /** The loop starts in a microtask, so that calls made together share a batch. */
  #wake(): void {
    if (this.isWaiting || !this.#hasWork) return;
    this.isWaiting = true;
    void Promise.resolve().then(() => this.#loop());
  }

  async #loop(): Promise<void> {
    const backoff = new Backoff();
    while (this.#hasWork) {
      try {
        if (!this.#connection.isOpen) await this.#connection.open();
        this.#inbox.follow();
        if (this.#toSend.size > 0) await this.#send();
        if (this.#toRequest.size > 0) await this.#sendRequests();
        if (this.#toLookUp.size > 0 || this.#isInboxDue) await this.#lookUp();
        backoff.reset();
        this.onReached();
        this.#checkFlushed();
      } catch (error) {
        if (this.calls.size === 0) break;
        this.#lastError = error;
        if (isMisconfigured(error)) this.#fail(error);
        else await backoff.pause();
      }
    }
    this.isWaiting = false;
  }

  async #send(): Promise<void> {
    let bytes = 0;
    const batch = firstOf(this.#toSend, ({ job }) => (bytes += (job as NewJob).data.length) <= BATCH_BYTES);
    const isRepeat = batch.map(({ stage }) => stage === 'sent');
    for (const call of batch) call.stage = 'sent';
    try {
      await this.#store.add(batch.map(({ job }) => job as NewJob));
    } catch (error) {
      if (isTransient(error) || isMisconfigured(error)) throw error;
      const message = `${this.#dialer.address} did not take the call: ${this.#dialer.reasonOf(error)}.`;
      // An earlier try, whose reply was lost, may have stored some of them.
      batch.forEach((call, index) =>
        this.#end(call, 'unreachable', isRepeat[index] ? `${message} ${fateOf(call)}` : message),
      );
      return;
    }
    this.#inboxRenewedAt = now();
    for (const call of batch) {
      if (!this.#toSend.delete(call)) continue;
      call.job = undefined;
      if (call.request) this.#toRequest.add(call);
      this.#onFound(call, this.#inboxRenewedAt);
    }
  }

  async #sendRequests(): Promise<void> {
    let bytes = 0;
    const batch = firstOf(this.#toRequest, ({ request }) => (bytes += request?.record.length ?? 0) <= BATCH_BYTES);
    const requests = batch.map(({ request }) => request as CallRequest);
    const states = await this.#store.request(requests);
    batch.forEach((call, index) => {
      if (call.request === requests[index]) this.#toRequest.delete(call);
      if (requests[index].outcome && states[index] !== JobState.Running) this.#end(call, 'canceled');
    });
  }

  async #lookUp(): Promise<void> {
    const batch = firstOf(this.#toLookUp, () => true);
    const findings = await this.#store.lookUp(batch.map(({ id }) => id));
    const time = (this.#inboxRenewedAt = now());
    const gone: TrackedCall[] = [];
    findings.forEach((finding, index) => {
      const call = batch[index];
      if (typeof finding === 'string') return this.#end(call, 'outcome', finding);
      if (finding === JobState.Gone) return void gone.push(call);
      if (!this.#toLookUp.delete(call)) return;
      // A request is sent again while the call lasts: its server may have died, or a failover may have lost it.
      if (call.request) this.#toRequest.add(call);
      this.#onFound(call, time);
      if (finding === JobState.Running) this.#listener('running', call.id, '');
    });
    // With `keepResults: 0`, the inbox has the only copy of an outcome.
    if (gone.some((call) => !call.isAttached && this.#toLookUp.has(call))) {
      await this.#inbox.findOutcomes(this.#connection, (id, record) => {
        if (this.calls.get(id)?.isAttached === false) this.onEntry(id, 'outcome', record);
      });
    }
    for (const call of gone) this.#end(call, 'lost', lostMessage(call));
  }

  #onFound(call: TrackedCall, time: number): void {
    // Servers send nothing to those who attach, so they look at every tick.
    call.lookUpAt = call.isAttached ? 0 : time + LOOKUP_MS;
    if (call.stage === 'stored') return;
    call.stage = 'stored';
    this.#listener('stored', call.id, '');
  }

  /** Faults every call. Later ones start afresh. */
  #fail(cause: unknown, waitedMs?: number): void {
    const { message } = this.#dialer.unusable(cause, waitedMs);
    this.#connection.reset();
    this.#inbox.connection.reset();
    this.wasReached = false;
    this.#lastError = undefined;
    this.#watchdog.restart(this.#config.connectTimeout);
    for (const call of [...this.calls.values()]) this.#end(call, 'unreachable', `${message} ${fateOf(call)}`);
  }

  #end(call: TrackedCall, event: CallEvent, text = ''): void {
    if (this.calls.get(call.id) !== call) return;
    this.#forget(call);
    this.#listener(event, call.id, text);
  }

  #forget(call: TrackedCall): void {
    this.calls.delete(call.id);
    this.#toSend.delete(call);
    this.#toRequest.delete(call);
    this.#toLookUp.delete(call);
    if (this.calls.size === 0) this.#watchdog.setBusy(false);
    this.#checkFlushed();
  }

  #checkFlushed(): void {
    if (this.#onFlushed.length === 0 || this.#toSend.size + this.#toRequest.size > 0) return;
    for (const resolve of this.#onFlushed.splice(0)) resolve();
  }
}

/** The first call, and those after it for as long as they `fit` and one script can take them. */
function firstOf(calls: Set<TrackedCall>, fits: (call: TrackedCall) => boolean): TrackedCall[] {
  const batch: TrackedCall[] = [];
  for (const call of calls) {
    if (batch.length === MOST_JOBS_PER_SCRIPT || (!fits(call) && batch.length > 0)) break;
    batch.push(call);
  }
  return batch;
}

function fateOf({ id, stage, isAttached }: TrackedCall): string {
  if (stage === 'unsent' && !isAttached) return 'The call was not sent.';
  return `The call ${stage === 'stored' && !isAttached ? 'is' : 'may be'} stored: attach('${id}') gets its task back.`;
}

function lostMessage({ id, stage }: TrackedCall): string {
  return stage === 'stored'
    ? `The job of call '${id}' was removed from Redis, or lost in a restart or a failover, and left no outcome. ` +
        'Make the call again if it is still needed.'
    : `The queue has no call '${id}'. Check the id and the queue; an outcome lasts only as long as keepResults.`;
}
