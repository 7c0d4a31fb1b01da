import { INTERRUPT, type AnyIterator } from '../live/interruptible.js';
import { cloneValue } from '../wire/index.js';

type Step = IteratorResult<unknown, unknown>;

/** A generator of an inline call. Its items are copied, and it can be given up on even in the middle of a read. */
export class InlineStream {
  readonly #source: AnyIterator;
  readonly #inContext: <R>(fn: () => R) => R;
  readonly #onStopped: () => void;
  #cancellation: { reason: unknown } | undefined;
  #rejectRead: ((reason: unknown) => void) | undefined;
  #closing: Promise<void> | undefined;

  constructor(source: AnyIterator, inContext: <R>(fn: () => R) => R, onStopped: () => void) {
    this.#source = source;
    this.#inContext = inContext;
    this.#onStopped = onStopped;
  }

  /** What the reader holds. */
  open(): AsyncGenerator<unknown, unknown> {
    const generator = this.#read();
    const end = generator.return.bind(generator);
    // A generator that has not been read yet runs no `finally`.
    generator.return = (value): Promise<Step> => {
      this.#interrupt();
      return end(value).finally(() => this.#finish());
    };
    return generator;
  }

  cancel(reason: unknown): void {
    this.#cancellation ??= { reason };
    this.#interrupt();
    this.#rejectRead?.(reason);
    this.#close().catch(() => {});
  }

  async *#read(): AsyncGenerator<unknown, unknown> {
    try {
      for (;;) {
        if (this.#cancellation) throw this.#cancellation.reason;
        const step = await new Promise<Step>((resolve, reject) => {
          this.#rejectRead = reject;
          Promise.resolve(this.#inContext(() => this.#source.next())).then(resolve, reject);
        });
        this.#rejectRead = undefined;
        if (step.done) return cloneValue(step.value, 'result');
        yield cloneValue(step.value, 'item');
      }
    } finally {
      await this.#finish();
    }
  }

  #interrupt(): void {
    if (this.#rejectRead) queueMicrotask(() => this.#inContext(() => this.#source[INTERRUPT]?.()));
  }

  /** A reader that has given up does not wait for a source that may be stuck. */
  #finish(): Promise<void> | undefined {
    return this.#cancellation ? undefined : this.#close();
  }

  /** Off the current stack, which may be the source's own. */
  #close(): Promise<void> {
    const close = async (): Promise<void> => void (await this.#inContext(() => this.#source.return?.()));
    return (this.#closing ??= Promise.resolve().then(close).finally(this.#onStopped));
  }
}
