import { setImmediate, setTimeout } from 'node:timers';
import { now } from '../platform/index.js';
import { getPump, type Source } from '../transport/pump.js';
import type { CallRequest } from './caller-store.js';
import type { QueueConfig } from './config.js';
import { IoThreadTracker } from './io-thread-tracker.js';
import { QueueClient } from './queue-client.js';
import type { CallListener, CallTracker, TrackedCall } from './tracked-call.js';

/**
 * Tracks calls on this thread's event loop until the thread blocks or polls with calls pending. It then moves them to
 * a thread of their own, for good. So a caller that only awaits starts no thread, and copies nothing to one.
 */
export class MovableTracker implements CallTracker, Source {
  /** Why the calls cannot move, once that has been tried. */
  immovableReason: string | undefined;
  readonly #config: QueueConfig;
  readonly #inbox: string;
  readonly #listener: CallListener;
  readonly #local: QueueClient;
  #thread: IoThreadTracker | undefined;
  #current: CallTracker;
  #isClosed = false;
  /** When this thread first blocked or polled in the current turn of the event loop. */
  #stalledSince: number | undefined;

  constructor(config: QueueConfig, inbox: string, listener: CallListener) {
    this.#config = config;
    this.#inbox = inbox;
    this.#listener = listener;
    this.#current = this.#local = new QueueClient(config, inbox, listener);
    getPump().add(this);
  }

  get isBroken(): boolean {
    return this.#current === this.#thread && this.#thread.isBroken;
  }

  /** Whether polling has kept calls that cannot move from Redis for as long as Redis itself may stay away. */
  get isStarved(): boolean {
    if (this.immovableReason === undefined || this.#stalledSince === undefined) return false;
    return now() - this.#stalledSince > Math.min(this.#config.reconnectTimeout, 20_000);
  }

  add(call: TrackedCall): void {
    this.#current.add(call);
  }

  request(request: CallRequest): void {
    this.#current.request(request);
  }

  async flush(): Promise<void> {
    const tracker = this.#current;
    await tracker.flush();
    if (tracker !== this.#current) await this.#current.flush();
  }

  close(): void {
    this.#isClosed = true;
    getPump().remove(this);
    this.#local.close();
    this.#thread?.close();
  }

  /** The calls stay here until the thread has started, so nothing is lost if it cannot. */
  move(): void {
    if (this.#thread || this.immovableReason || this.#isClosed) return;
    const option = findUncopyable(this.#config.endpoint.options, 'connection');
    if (option) return void (this.immovableReason = `${option} cannot be copied to another thread`);
    try {
      const thread = (this.#thread = new IoThreadTracker(this.#listener));
      thread.start(this.#config, this.#inbox, (failure) => this.#onStarted(thread, failure));
    } catch (error) {
      this.immovableReason = `no thread could be started (${String(error)})`;
    }
  }

  poll(): boolean {
    return this.#thread !== undefined && this.#thread.deliver();
  }

  isAwaiting(): boolean {
    return false;
  }

  /** The pump calls this now and then during any blocking wait or poll. Twice in one turn, and the event loop is stuck. */
  checkLiveness(): void {
    if (this.#local.calls.size === 0) return;
    if (this.#stalledSince !== undefined) return this.move();
    this.#stalledSince = now();
    // Either can come first. A caller that polls from timers must not look stuck because no immediate has run yet.
    const onTurn = (): void => (this.#stalledSince = undefined);
    setImmediate(onTurn);
    setTimeout(onTurn, 0);
  }

  #onStarted(thread: IoThreadTracker, failure: string | undefined): void {
    if (this.#isClosed) return;
    if (failure !== undefined) {
      this.immovableReason = `no thread could be started (${failure})`;
      return thread.close();
    }
    this.#current = thread;
    if (this.#local.wasReached) thread.onReached();
    for (const call of this.#local.detach()) thread.add(call);
  }
}

/** The path of the first function or class instance among the options, such as `connection.tls.checkServerIdentity`. */
function findUncopyable(value: unknown, path: string, seen = new Set<unknown>()): string | undefined {
  if (typeof value === 'function') return path;
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || seen.has(value)) return undefined;
  if (!Array.isArray(value) && (value.constructor?.name ?? 'Object') !== 'Object') return path;
  seen.add(value);
  for (const [key, each] of Object.entries(value)) {
    const found = findUncopyable(each, `${path}.${key}`, seen);
    if (found) return found;
  }
  return undefined;
}
