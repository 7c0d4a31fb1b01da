import { clearInterval, setInterval, setTimeout } from 'node:timers';
import { now } from '../platform/index.js';
import { Backoff } from './backoff.js';
import type { Connection } from './connection.js';
import { isNotPermitted } from './redis-errors.js';
import type { ServedCall } from './served-call.js';
import type { ServerLog } from './server-log.js';
import type { ServerStore } from './server-store.js';
import type { ServerConfig } from './server.js';

/** An update waits this long. That bounds the rate of reports, and a call that ends sooner costs Redis nothing more. */
const UPDATE_MS = 10;
/** Requests are announced on a channel, which can lose them. So every running call is checked at least this often. */
const BEAT_MS = 1000;
/** Busy or idle, a server gets an answer from Redis every second. A gap this long means that Redis was away. */
const OUTAGE_MS = 2500;

/**
 * A server's periodic work. It renews the locks of running calls, sends their updates and fetches their callers'
 * requests, all in one command. It also queues the calls of dead servers again.
 */
export class Heartbeat {
  /** The calls whose locks this server holds. */
  readonly calls = new Set<ServedCall>();
  readonly #config: ServerConfig;
  readonly #store: ServerStore;
  readonly #subscriber: Connection;
  readonly #log: ServerLog;
  readonly #backoff = new Backoff();
  readonly #beatMs: number;
  #timers: NodeJS.Timeout[] = [];
  #isScheduled = false;
  #isSending = false;
  #isRecovering = false;
  #mustCheckAll = false;
  #subscription: 'none' | 'pending' | 'active' | 'denied' = 'none';
  #answeredAt = 0;
  /** After an outage, live servers need time to take back the locks that ran out, or their calls would run twice. */
  #recoverAfter = 0;

  constructor(config: ServerConfig, store: ServerStore, subscriber: Connection, log: ServerLog) {
    this.#config = config;
    this.#store = store;
    this.#subscriber = subscriber;
    this.#log = log;
    this.#beatMs = Math.min(BEAT_MS, config.lockDuration / 3);
  }

  /** Its timers keep the process alive until `close`. */
  start(): void {
    const beat = (): void => (void this.#subscribe(), this.#checkAll());
    const recover = (): void => void this.#recoverStalled();
    this.#timers = [setInterval(beat, this.#beatMs), setInterval(recover, this.#config.stalledInterval)];
    this.#answeredAt = now();
    beat();
    recover();
  }

  /** Its first update also fetches a request that was announced while the job was on its way here. */
  add(call: ServedCall): void {
    this.calls.add(call);
    this.schedule();
  }

  /** A call has an update to send. */
  schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    setTimeout(() => {
      this.#isScheduled = false;
      void this.#send();
    }, UPDATE_MS).unref();
  }

  /** Redis has answered a command. */
  onAnswer(): void {
    const time = now();
    if (time - this.#answeredAt > OUTAGE_MS) this.#recoverAfter = time + OUTAGE_MS;
    this.#answeredAt = time;
  }

  close(): void {
    this.#timers.forEach(clearInterval);
    this.calls.clear();
    this.#subscriber.close();
  }

  #checkAll(): void {
    this.#mustCheckAll = true;
    void this.#send();
  }

  /** One at a time, so that nothing piles up while Redis is slow or away. */
  async #send(): Promise<void> {
    if (this.#isSending) return;
    const calls = [...this.calls].filter((call) => this.#mustCheckAll || call.hasUpdate);
    this.#mustCheckAll = false;
    if (calls.length === 0) return;
    this.#isSending = true;
    const beats = calls.map((call) => ({ job: call.job, inbox: call.address.inbox, update: call.takeUpdate() }));
    try {
      const requests = await this.#store.heartbeat(beats);
      this.#backoff.reset();
      this.onAnswer();
      calls.forEach((call, index) => {
        const stored = requests[index];
        if (!this.calls.has(call)) return;
        if (stored === 0) call.abandon();
        else call.applyStoredRequests(stored);
      });
    } catch (error) {
      this.#log.failure(error);
      calls.forEach((call, index) => (call.hasUpdate ||= beats[index].update !== undefined));
      this.#mustCheckAll = true;
      await this.#backoff.pause();
    }
    this.#isSending = false;
    this.schedule();
  }

  async #subscribe(): Promise<void> {
    if (this.#subscription === 'active' && !this.#subscriber.isOpen) this.#subscription = 'none';
    if (this.#subscription !== 'none') return;
    this.#subscription = 'pending';
    try {
      await this.#subscriber.send((client) => {
        client.on('message', (_channel, id: string) => {
          for (const call of this.calls) if (call.job.id === id) return this.#checkAll();
        });
        return client.subscribe(this.#store.channel);
      });
      this.#subscription = 'active';
    } catch (error) {
      this.#subscriber.reset();
      this.#subscription = isNotPermitted(error) ? 'denied' : 'none';
      if (this.#subscription === 'none') return;
      this.#log.write(
        'warn',
        `The ACL denies the channel ${this.#store.channel}, so a cancellation takes up to a second.`,
      );
    }
  }

  async #recoverStalled(): Promise<void> {
    if (this.#isRecovering || now() < this.#recoverAfter || now() - this.#answeredAt > OUTAGE_MS) return;
    const { stalledInterval, maxStalledCount } = this.#config;
    this.#isRecovering = true;
    try {
      // A little less than the interval, or a timer that fires early would find its own last check still in force.
      const ids = await this.#store.recoverStalled(Math.ceil(stalledInterval * 0.9), maxStalledCount);
      for (const id of ids) this.#log.write('warn', `Call ${id} has lost its server, and is queued again.`);
    } catch (error) {
      this.#log.failure(error);
    }
    this.#isRecovering = false;
  }
}
