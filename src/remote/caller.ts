import { randomUUID } from 'node:crypto';
import type { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import { now } from '../platform/index.js';
import type { FinalStatus } from '../task/task.js';
import type { Carrier, Job, RemoteCall } from './call.js';
import { CallLostError, ConnectionError } from './errors.js';
import { writeRecord } from './format.js';
import { Inbox, type Addressee } from './inbox.js';
import type { QueueConfig } from './options.js';
import { loadPeers } from './peers.js';
import { addressOf, connect, gatherWrites, isRefusal, reasonOf, unreachable } from './redis.js';
import { JobState, Store } from './store.js';
import { Watchdog, type Watched } from './watchdog.js';

/** Calls past this many wait here, where they can still be taken back and delay no other command. */
const MOST_SENDING = 512;
const LOOK_BATCH = 500;
/** How often a call is looked up, in case its outcome never reaches the inbox. */
const LOOK_MS = 1000;
/** A pause for each call looked up, so that looking takes a small share of Redis however many are pending. */
const REST_MS_PER_CALL = 0.1;

/**
 * An executor's connection to the queue, and the calls that it follows. Outcomes come through the inbox; whatever
 * goes wrong with that, looking calls up finds. When Redis stays away it ends, and the next call makes a new one.
 */
export class Caller implements Addressee, Carrier, Watched {
  readonly calls = new Map<string, RemoteCall>();
  hasEnded = false;
  readonly #listeners = new Set<() => void>();
  readonly #inboxId: string = randomUUID();
  readonly #reconnectTimeout: number;
  readonly #client: Redis;
  readonly #store: Store;
  readonly #queue: Queue;
  readonly #inbox: Inbox;
  readonly #watchdog: Watchdog;
  readonly #outbox = new Set<RemoteCall>();
  /** Calls and requests that Redis has yet to confirm. */
  #sending = 0;
  #isFlushDue = false;
  #lookedAt = -Infinity;
  #nextRoundAt = 0;
  #lastError: unknown;

  constructor(config: QueueConfig, reconnectTimeout: number) {
    this.#reconnectTimeout = reconnectTimeout;
    this.#watchdog = new Watchdog(this, config.connectTimeout);
    const client = (this.#client = this.#connect(config));
    client.on('ready', () => ((this.#lastError = undefined), this.#scheduleFlush()));
    this.#store = new Store(client, config);
    this.#queue = new (loadPeers().bullmq.Queue)(config.queue, { connection: client, prefix: config.prefix });
    // They are the client's errors over again.
    this.#queue.on('error', () => {});
    this.#inbox = new Inbox(this.#connect(config), client, this.#store.inboxKey(this.#inboxId), this);
  }

  /** Whether Redis has all that it should be told. */
  get isFlushed(): boolean {
    return this.hasEnded || this.#sending + this.#outbox.size === 0;
  }

  /** Calls `listener` now, and whenever there may be nothing left to wait for. Returns its remover. */
  subscribe(listener: () => void): () => void {
    this.#listeners.add(listener);
    listener();
    return () => void this.#listeners.delete(listener);
  }

  add(call: RemoteCall): void {
    call.carrier = this;
    this.calls.set(call.id, call);
    this.#outbox.add(call);
    this.#watchdog.setBusy(true);
    this.#scheduleFlush();
  }

  onEntry(id: string, kind: string, record: string): void {
    if (kind === 'outcome') this.calls.get(id)?.onOutcome(record);
    else if (kind === 'news') this.calls.get(id)?.onUpdate(record);
  }

  onRequest(call: RemoteCall): void {
    if (call.isStored) void this.#sendRequests(call);
  }

  onEnd(call: RemoteCall): void {
    this.calls.delete(call.id);
    this.#outbox.delete(call);
    this.#announce();
  }

  onTick(): void {
    if (this.calls.size > 0 && now() >= this.#nextRoundAt) void this.#lookRound();
    // Trying to reconnect would keep the process alive for nothing.
    else if (this.calls.size === 0 && this.#client.status !== 'ready') this.onLongIdle();
  }

  onSilence(ms: number): void {
    this.#fail(this.#lastError, ms);
  }

  onLongIdle(): void {
    this.end('canceled', () => undefined);
  }

  /** Closes the connections, and ends the tasks that are left. Their calls stay in Redis. */
  end(status: FinalStatus, outcomeOf: (call: RemoteCall) => unknown): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    this.#watchdog.stop();
    this.#inbox.close();
    // The queue holds nothing but this client. Closed while it connects, BullMQ 5 would throw where nobody can catch.
    this.#client.disconnect();
    for (const call of this.calls.values()) call.end(status, outcomeOf(call));
    this.#announce();
  }

  #announce(): void {
    if (this.calls.size + this.#sending === 0) this.#watchdog.setBusy(false);
    if (this.#listeners.size > 0) for (const listener of this.#listeners) listener();
  }

  #connect({ connection }: QueueConfig): Redis {
    const client = connect(connection);
    // The watchdog keeps the process alive, and only while there are calls.
    client.on('connect', () => client.stream?.unref());
    client.on('error', (error) => (isRefusal(error) ? this.#fail(error) : (this.#lastError = error)));
    client.on('close', () => this.calls.size === 0 && this.onLongIdle());
    client.on('end', () => this.#fail(this.#lastError));
    return client;
  }

  #fail(cause: unknown, waitedMs?: number): void {
    this.end('faulted', ({ isStored, isAttached, job, id }) => {
      const { message } = unreachable(this.#client, cause, waitedMs);
      if (job) return new ConnectionError(`${message} The call was not sent.`);
      const fate = isStored && !isAttached ? 'is stored' : 'may be stored';
      return new ConnectionError(`${message} The call ${fate}: attach('${id}') gets its task back.`);
    });
  }

  #scheduleFlush(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    void Promise.resolve().then(() => this.#flush());
  }

  #flush(): void {
    this.#isFlushDue = false;
    if (this.hasEnded || this.#outbox.size === 0) return;
    gatherWrites(this.#client);
    // Servers write only to an inbox that exists.
    if (now() - this.#lookedAt > LOOK_MS) void this.#look([]);
    if (this.#client.status !== 'ready') return;
    const attached: RemoteCall[] = [];
    for (const call of this.#outbox) {
      if (this.#sending >= MOST_SENDING) break;
      this.#outbox.delete(call);
      if (call.job) void this.#send(call, call.job);
      else attached.push(call);
    }
    if (attached.length === 0) return;
    this.#sending++;
    void this.#look(attached).then(() => this.#onConfirmed());
  }

  #onConfirmed(): void {
    if (--this.#sending <= MOST_SENDING / 2 && this.#outbox.size > 0) this.#scheduleFlush();
    this.#announce();
  }

  async #send(call: RemoteCall, { name, data, options }: Job): Promise<void> {
    call.job = undefined;
    this.#sending++;
    try {
      await this.#watchdog.ask(this.#queue.add(name, { ...data, inbox: this.#inboxId }, options));
      call.lookAt = now() + LOOK_MS;
      this.#onStored(call);
    } catch (error) {
      const reason = reasonOf(this.#client, error);
      call.end('faulted', new ConnectionError(`${addressOf(this.#client)} did not take the call: ${reason}.`));
    }
    this.#onConfirmed();
  }

  #onStored(call: RemoteCall): void {
    call.onStored();
    if (call.hasUnsentRequests && call.carrier) void this.#sendRequests(call);
  }

  async #sendRequests(call: RemoteCall): Promise<void> {
    const { id, cancelReason, keep } = call;
    const outcome = cancelReason && writeRecord({ status: 'canceled', value: cancelReason });
    call.hasUnsentRequests = false;
    this.#sending++;
    try {
      const state = await this.#watchdog.ask(this.#store.request(id, writeRecord(call.requests), outcome, keep));
      // A server that takes the job before it is removed finds the request in it, and does not start it.
      if (outcome && state === JobState.Queued) await this.#watchdog.ask(this.#queue.remove(id));
      if (outcome && state !== JobState.Running) call.end('canceled', undefined);
    } catch (error) {
      this.#lastError = error;
      call.hasUnsentRequests = true;
    }
    this.#onConfirmed();
  }

  async #lookRound(): Promise<void> {
    const time = now();
    const due: RemoteCall[] = [];
    for (const call of this.calls.values()) {
      if ((call.isStored || call.isAttached) && call.lookAt <= time) due.push(call);
    }
    this.#nextRoundAt = Infinity;
    if (due.length > 0 || time - this.#lookedAt > LOOK_MS) await this.#look(due);
    this.#nextRoundAt = now() + Math.min(due.length, this.calls.size) * REST_MS_PER_CALL;
  }

  /** Asks Redis what has become of the calls. Never rejects: the watchdog bounds how long it may go on failing. */
  async #look(calls: RemoteCall[]): Promise<void> {
    try {
      let done = 0;
      do {
        this.#lookedAt = now();
        const batch = calls.slice(done, done + LOOK_BATCH);
        const ids = batch.map(({ id }) => id);
        const findings = await this.#watchdog.ask(this.#store.look(this.#inboxId, ids));
        this.#watchdog.patienceMs = this.#reconnectTimeout;
        const gone: RemoteCall[] = [];
        findings.forEach((finding, index) => {
          const call = batch[index];
          if (call.carrier === undefined) return;
          if (typeof finding === 'string') call.onOutcome(finding);
          else if (finding === JobState.Gone) gone.push(call);
          else this.#onFound(call, finding === JobState.Running);
        });
        // An outcome enters the inbox before its job is removed, so it may be there still.
        if (gone.length > 0) await this.#watchdog.ask(this.#inbox.peek());
        for (const call of gone) if (call.carrier) call.end('faulted', lostError(call));
        done += findings.length;
      } while (done < calls.length);
    } catch (error) {
      this.#lastError = error;
    }
  }

  #onFound(call: RemoteCall, isRunning: boolean): void {
    call.isRunning ||= isRunning;
    // Servers send nothing to those who attach, so they look at every chance.
    call.lookAt = call.isAttached ? 0 : now() + LOOK_MS;
    // Its server has died, or had put it back for another attempt before it heard.
    if (call.cancelReason !== undefined && !isRunning) call.hasUnsentRequests = true;
    this.#onStored(call);
  }
}

function lostError({ id, isStored }: RemoteCall): CallLostError {
  return new CallLostError(
    isStored
      ? `The job of call '${id}' was removed from Redis and left no outcome. Make the call again if it is still needed.`
      : `The queue has no call '${id}'. Check the id and the queue; an outcome lasts only as long as keepResults.`,
  );
}
