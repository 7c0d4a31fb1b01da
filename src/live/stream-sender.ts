import { captureScope, nextTurn, now, type AsyncScope } from '../platform/index.js';
import { isThenable } from '../task/thenable.js';
import { INTERRUPT, type AnyIterator } from './interruptible.js';
import type { LiveEnd } from './kind.js';
import type { LivePort } from './port.js';

/** Receiver to sender. The value of `Credit` is how much more weight may be sent. */
export const Request = { Credit: 0, Stop: 1 } as const;
/**
 * Sender to receiver. `Weight` follows a heavy item, and says how much more than 1 it weighed. `Closing` answers `Stop`
 * once the iterator's cleanup has begun.
 */
export const Delivery = { Item: 0, Weight: 1, End: 2, Closing: 3 } as const;

/** The longest a synchronous generator keeps the event loop waiting. */
const SLICE_MS = 2;

/** Pulls from an iterator while the receiver's credit lasts. */
export class StreamSender implements LiveEnd {
  readonly #port: LivePort;
  readonly #open: () => AnyIterator;
  readonly #onEnd: (failed: boolean, value: unknown) => void;
  readonly #scope: AsyncScope = captureScope();
  #iterator: AnyIterator | undefined;
  #credit = 0;
  #stopping = false;
  #running = false;
  #ended = false;

  /** `open` is called at the first pull. `onEnd` gets the iterator's return value or error. */
  constructor(port: LivePort, open: () => AnyIterator, onEnd: (failed: boolean, value: unknown) => void) {
    this.#port = port;
    this.#open = open;
    this.#onEnd = onEnd;
  }

  receive(op: number, value: unknown): void {
    if (op === Request.Credit) this.#credit += value as number;
    else this.#stopping = true;
    if (this.#ended) return;
    if (this.#running) return this.#stopping ? void this.#interrupt() : undefined;
    this.#running = true;
    this.#port.call.countPendingReplies(1);
    this.#scope.run(() => void this.#run());
  }

  cancel(): void {
    this.receive(Request.Stop, undefined);
  }

  close(): void {
    this.cancel();
  }

  async #run(): Promise<void> {
    // A request can arrive in the middle of other code, such as a poll of a signal.
    await undefined;
    try {
      for (let sliceEnd = now() + SLICE_MS, pulls = 1; this.#credit > 0 && !this.#stopping; pulls++) {
        const next = (this.#iterator ??= this.#open()).next();
        const step = isThenable(next) ? await next : next;
        if (step.done) return this.#end(false, step.value);
        try {
          if (!this.#stopping) this.#sendItem(step.value);
        } catch (error) {
          await this.#iterator.return?.();
          throw error;
        }
        this.#port.call.host.poll();
        if (pulls % 16 === 0 && now() > sliceEnd) {
          await new Promise<void>(nextTurn);
          sliceEnd = now() + SLICE_MS;
        }
      }
      if (!this.#stopping) return;
      this.#port.send(Delivery.Closing);
      this.#end(false, (await this.#iterator?.return?.())?.value);
    } catch (error) {
      this.#end(true, error);
    } finally {
      this.#running = false;
      this.#port.call.countPendingReplies(-1);
    }
  }

  async #interrupt(): Promise<void> {
    await undefined;
    if (!this.#ended) this.#iterator?.[INTERRUPT]?.();
  }

  #sendItem(item: unknown): void {
    const weight = this.#port.send(Delivery.Item, item, 'item');
    if (weight > 1) this.#port.send(Delivery.Weight, weight - 1);
    this.#credit -= weight;
  }

  #end(failed: boolean, value: unknown): void {
    this.#ended = true;
    this.#onEnd(failed, value);
  }
}
