import { runInContext } from '../context/flow.js';
import type { Bound } from '../pool/executor.js';
import type { Task } from '../task/task.js';
import { ThreadPool } from '../thread-pool.js';
import type { CallRequest } from './caller-store.js';
import type { QueueConfig } from './config.js';
import type * as IoThread from './io-thread.js';
import { summarize } from './payload.js';
import { endsCall, type CallListener, type CallTracker, type TrackedCall } from './tracked-call.js';

/**
 * Tracks calls through a `QueueClient` on a thread of its own. Events come back as the results of pool calls, which
 * reach this thread even while it blocks or polls. One such call is pending while any remote call is, and it keeps the
 * process alive.
 */
export class IoThreadTracker implements CallTracker {
  /** Set if the thread has ended. Its calls have been faulted, and it takes no more. */
  isBroken = false;
  readonly #pool = new ThreadPool({ threads: 1, concurrency: 1024, idleTimeout: Infinity, maxQueue: 2 ** 30 });
  readonly #thread: Bound<typeof IoThread> = this.#pool.bind(new URL('./remote-io-thread.js', import.meta.url));
  readonly #listener: CallListener;
  readonly #pending = new Set<string>();
  #events: IoThread.Event[] = [];
  #delivered = 0;
  #isListening = false;

  constructor(listener: CallListener) {
    this.#listener = listener;
  }

  /** `onDone` hears, even on a blocked thread, that calls can now be added, or else why the thread could not start. */
  start(config: QueueConfig, inbox: string, onDone: (failure?: string) => void): void {
    const task = this.#call(() => this.#thread.start(config, inbox));
    task.onSettled(() => onDone(task.state === 'succeeded' ? undefined : summarize(task.outcome)));
  }

  /** The client that had the calls until now had reached Redis, so `reconnectTimeout` applies. */
  onReached(): void {
    this.#call(() => this.#thread.onReached());
  }

  add(call: TrackedCall): void {
    this.#pending.add(call.id);
    this.#call(() => this.#thread.add(call));
    this.#listen();
  }

  request(request: CallRequest): void {
    this.#call(() => this.#thread.request(request));
  }

  async flush(): Promise<void> {
    await this.#call(() => this.#thread.flush()).wait();
  }

  close(): void {
    this.#pending.clear();
    if (!this.isBroken) this.#call(() => this.#thread.close());
    this.#pool.close().catch(() => {});
  }

  /** Delivers the events that have arrived. A listener may block, and the wait then delivers the rest from within it. */
  deliver(): boolean {
    const hasAny = this.#delivered < this.#events.length;
    while (this.#delivered < this.#events.length) this.#listener(...this.#events[this.#delivered++]);
    if (hasAny) [this.#events, this.#delivered] = [[], 0];
    return hasAny;
  }

  #listen(): void {
    if (this.#isListening || this.#pending.size === 0) return;
    this.#isListening = true;
    const task = this.#call(() => this.#thread.nextEvents());
    task.onSettled(() => {
      this.#isListening = false;
      if (task.state === 'succeeded') this.#onEvents(task.outcome as IoThread.Event[]);
    });
  }

  #onEvents(events: IoThread.Event[]): void {
    for (const event of events) {
      if (endsCall(event[0])) this.#pending.delete(event[1]);
      this.#events.push(event);
    }
    this.#listen();
    this.deliver();
  }

  #onBroken(error: unknown): void {
    this.isBroken = true;
    const problem = `The thread that holds the connection to Redis failed: ${summarize(error)}`;
    const message = (id: string): string => `${problem} The call may be stored: attach('${id}') gets its task back.`;
    this.#onEvents([...this.#pending].map((id) => ['unreachable', id, message(id)]));
  }

  /** The context of whichever remote call led here has no use on that thread, and might not be able to cross. */
  #call<T>(call: () => Task<T>): Task<T> {
    const task = runInContext(undefined, call);
    task.observe();
    task.onSettled(() => task.state !== 'succeeded' && !this.isBroken && this.#onBroken(task.outcome));
    return task;
  }
}
