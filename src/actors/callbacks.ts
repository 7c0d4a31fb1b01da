import type { ContextStorage } from '../platform/index.js';
import type { Call } from '../pool/call.js';
import { isThenable } from '../task/thenable.js';
import { getPump } from '../transport/pump.js';
import { Waiter } from './waits.js';

/** On Node 20 and 22 the storage slows every promise, so it is turned off when no callback has run for this long. */
const LINGER_MS = 50;

/** One invocation of a callback, or one read of a stream, that was passed to an actor. It runs on the caller's thread. */
class CallbackRun extends Waiter {
  readonly call: Call;
  /** What the actor's thread knows it by. */
  readonly name: string;

  constructor(call: Call, name: string) {
    super();
    this.call = call;
    this.name = name;
    this.isRunning = true;
  }

  get label(): string {
    return `a callback of ${this.call.target.target?.name}`;
  }
}

/** The callbacks of this thread that actors have called. A turn that waits for one waits for what that waits for. */
export class Callbacks {
  /** Calls to actors that have callbacks and have not ended. */
  #calls = 0;
  readonly #running = new Set<CallbackRun>();
  readonly #storage: ContextStorage<Waiter | undefined>;
  readonly #mayTurnOff: () => boolean;
  #willTurnOff = false;

  constructor(storage: ContextStorage<Waiter | undefined>, mayTurnOff: () => boolean) {
    this.#storage = storage;
    this.#mayTurnOff = mayTurnOff;
  }

  /** Whether a call made now could come to be awaited by a callback. */
  get isActive(): boolean {
    return this.#calls + this.#running.size > 0;
  }

  /** Notes a call that has just been made, if it has callbacks. */
  note(call: Call): void {
    const session = call.extras?.session;
    if (!session?.isOpen || !session.ends.some((end) => end.runsCallerCode)) return;
    this.#calls++;
    session.onClose = (): void => {
      this.#calls--;
      // One whose promise never settles would otherwise stay for good.
      for (const run of this.#running) if (run.call === call) this.#end(run);
    };
  }

  serve<R>(call: Call, fn: () => R, name: string): R {
    const run = new CallbackRun(call, name);
    const end = (): void => this.#end(run);
    this.#running.add(run);
    return this.#storage.run(run, () => {
      let isAsync = false;
      try {
        const result = fn();
        if (!isThenable(result)) return result;
        isAsync = true;
        // Inside the storage, so that returning a call's task counts as waiting for it.
        const promise = Promise.resolve(result);
        promise.then(end, end);
        return promise as R;
      } finally {
        if (!isAsync) end();
      }
    });
  }

  /** Those with these names, of the call with this id to the thread with this index. */
  find(threadIndex: number, id: number, names: readonly string[]): Waiter[] {
    const isIt = ({ call, name }: CallbackRun): boolean =>
      call.id === id && call.link?.peer === threadIndex && names.includes(name);
    return [...this.#running].filter(isIt);
  }

  #end(run: CallbackRun): void {
    run.isRunning = false;
    this.#running.delete(run);
    if (this.#willTurnOff || !this.#mayTurnOff()) return;
    this.#willTurnOff = true;
    getPump().timers.start(LINGER_MS, () => {
      this.#willTurnOff = false;
      if (this.#running.size === 0) this.#storage.disable?.();
    });
  }
}
