import { randomUUID } from 'node:crypto';
import { clearTimeout, setTimeout } from 'node:timers';
import { DeadlockError } from '../errors.js';
import type { CallOwner, EncodedCall, RemoteCall } from './call.js';
import type { CallRequest } from './caller-store.js';
import { CallLostError, ConnectionError } from './errors.js';
import { MovableTracker } from './movable-tracker.js';
import { newJob } from './new-job.js';
import type { QueueConfig } from './config.js';
import type { CallListener } from './tracked-call.js';

/** Well within the life of an inbox, which is not renewed while there are no calls. */
const IDLE_MS = 30_000;

/** An executor's pending calls, and the client that tracks them in Redis. It closes when it has long had none. */
export class Caller implements CallOwner {
  readonly calls = new Map<string, RemoteCall>();
  readonly #inbox: string = randomUUID();
  readonly #idleListeners = new Set<() => void>();
  readonly #idleTimer = setTimeout(() => this.calls.size === 0 && this.close(() => undefined), IDLE_MS).unref();
  readonly #tracker: MovableTracker;
  #sequence = 0;
  #isClosed = false;

  constructor(config: QueueConfig) {
    this.#tracker = new MovableTracker(config, this.#inbox, this.#onEvent);
  }

  get isUsable(): boolean {
    return !this.#isClosed && !this.#tracker.isBroken;
  }

  /** Without `encoded`, it attaches to a call that is in Redis already. */
  add(call: RemoteCall, encoded?: EncodedCall): void {
    const { id } = call;
    const job = encoded && newJob(id, ++this.#sequence, this.#inbox, encoded);
    call.owner = this;
    this.calls.set(id, call);
    this.#tracker.add({ id, job, stage: 'unsent', isAttached: !job, request: undefined, lookUpAt: 0 });
  }

  request(request: CallRequest): void {
    this.#tracker.request(request);
  }

  prepareToBlock(): string | undefined {
    this.#tracker.move();
    const reason = this.#tracker.immovableReason;
    return reason && `it is a remote call, whose connection needs the event loop of this thread, as ${reason}`;
  }

  onPoll(): void {
    if (!this.#tracker.isStarved) return;
    throw new DeadlockError(`Polling this task without yielding would never end: ${this.prepareToBlock()}. Await it.`);
  }

  onEnd(call: RemoteCall): void {
    this.calls.delete(call.id);
    if (this.calls.size > 0) return;
    if (!this.#isClosed) this.#idleTimer.refresh();
    for (const listener of this.#idleListeners) listener();
  }

  /** Calls `listener` whenever no call is pending, which may be now. Returns its remover. */
  onIdle(listener: () => void): () => void {
    this.#idleListeners.add(listener);
    if (this.calls.size === 0) listener();
    return () => void this.#idleListeners.delete(listener);
  }

  flush(): Promise<void> {
    return this.#tracker.flush();
  }

  /** Closes the connections, and cancels the tasks that are left. Their calls stay in Redis. */
  close(reasonFor: (call: RemoteCall) => unknown): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearTimeout(this.#idleTimer);
    this.#tracker.close();
    for (const call of this.calls.values()) call.end('canceled', reasonFor(call));
  }

  readonly #onEvent: CallListener = (event, id, text) => {
    const call = this.calls.get(id);
    if (call === undefined) return;
    switch (event) {
      case 'stored':
        return call.onStored();
      case 'running':
        return void (call.isRunning = true);
      case 'update':
        return call.onUpdate(text);
      case 'outcome':
        return call.onOutcome(text);
      case 'canceled':
        return call.end('canceled', undefined);
      case 'lost':
        return call.end('faulted', new CallLostError(text));
      case 'unreachable':
        return call.end('faulted', new ConnectionError(text));
    }
  };
}
