import { NotSupportedError } from '../errors.js';
import { getPump } from '../transport/pump.js';
import { linger } from '../transport/spinner.js';
import type { Timer } from '../transport/timers.js';
import type { LiveEnd } from './kind.js';
import { endedError, type LivePort } from './port.js';
import { Delivery, Request } from './stream-sender.js';

/** The most read-ahead, in weight: 1,024 small items, or about 4 MB. */
const LARGEST_WINDOW = 1024;
/** Reading ahead can leave a generator awaiting something that never comes, which `break` must not wait for. */
const STOP_WAIT_MS = 1000;

type Step = IteratorResult<unknown, unknown>;

interface Reader {
  resolve(step: Step): void;
  reject(error: unknown): void;
}

/** Buffers what a `StreamSender` sends. It reads further ahead each time that a read has had to wait. */
export class StreamReceiver implements LiveEnd {
  /** Counts reads, so that a closing pool can tell a slow reader from none. */
  reads = 0;
  readonly #port: LivePort;
  #items: unknown[] = [];
  /** The weight beyond 1 of heavy items, by position in `#items`. */
  #extraWeights = new Map<number, number>();
  #head = 0;
  /** Those before `#answered` are done. The list is empty when all are. */
  readonly #readers: Reader[] = [];
  #answered = 0;
  #window = 0;
  /** `reads` when a read last had to wait. */
  #lastWait = 0;
  /** Weight that has been read and not yet given back as credit. */
  #consumed = 0;
  #ending: { failed: boolean; value: unknown } | undefined;
  #isStopped = false;
  #stopTimer: Timer | undefined;

  constructor(port: LivePort) {
    this.#port = port;
  }

  get isAwaited(): boolean {
    return this.#readers.length > 0;
  }

  awaited(isBlocked: boolean): number[] {
    return this.isAwaited && !isBlocked ? [0] : [];
  }

  receive(op: number, value: unknown, failed: boolean): void {
    if (op === Delivery.End || failed) {
      if (op !== Delivery.End) this.#port.send(Request.Stop);
      this.end(failed, value);
    } else if (op === Delivery.Closing) getPump().timers.cancel(this.#stopTimer);
    else if (this.#isStopped || this.#ending) return;
    else if (op === Delivery.Weight) {
      if (this.#head < this.#items.length) this.#extraWeights.set(this.#items.length - 1, value as number);
      else this.#returnCredit(value as number);
    } else if (this.#readers.length === 0) this.#items.push(value);
    else {
      this.#nextReader().resolve({ value, done: false });
      this.#returnCredit(1);
    }
  }

  /** Nothing more will come. Items that have arrived are still read first. */
  end(failed: boolean, value: unknown): void {
    this.#ending ??= { failed, value };
    while (this.#readers.length > 0) this.#answerWithEnding(this.#nextReader());
  }

  /** Fails the stream now, dropping what was read ahead. */
  abort(reason: unknown): void {
    if (this.#ending) return;
    this.#discard();
    this.end(true, reason);
  }

  close(): void {
    // A read that nobody awaits any more must not reject: on a thread, that would be an unhandled rejection.
    while (this.#readers.length > 0) this.#nextReader().resolve({ value: undefined, done: true });
    if (!this.#ending) this.abort(endedError('An async iterable'));
  }

  next(): Promise<Step> {
    this.reads++;
    if (this.#head < this.#items.length) return Promise.resolve({ value: this.#take(), done: false });
    if (!this.#ending && !this.#isStopped) {
      const growth = Math.min(this.#window || 1, LARGEST_WINDOW - this.#window);
      this.#window += growth;
      this.#grant(growth);
      // Several items came in one poll, so the sender is fast, and the next is worth spinning for.
      if (growth === 0 && this.reads - this.#lastWait > 1) linger();
      this.#lastWait = this.reads;
    }
    return this.#wait();
  }

  /** Runs the generator's `finally`, and resolves when it has. */
  async stop(): Promise<void> {
    this.#discard();
    if (this.#ending) return void (this.#ending = { failed: false, value: undefined });
    this.#isStopped = true;
    this.#port.send(Request.Stop);
    const { timers } = getPump();
    const timer = (this.#stopTimer ??= timers.start(STOP_WAIT_MS, () => this.end(false, undefined)));
    await this.#wait().finally(() => timers.cancel(timer));
  }

  /** No more reads can come, but those that are pending still get their items. */
  abandon(): void {
    const stop = (): void => void this.#port.send(Request.Stop);
    const last = this.#readers.pop();
    if (last === undefined) return stop();
    this.#readers.push({ resolve: (step) => (last.resolve(step), stop()), reject: last.reject });
  }

  #wait(): Promise<Step> {
    return new Promise((resolve, reject) => {
      if (this.#ending) this.#answerWithEnding({ resolve, reject });
      else if (this.#readers.push({ resolve, reject }) === 1) this.#port.call.host.onStarved?.(1);
    });
  }

  #nextReader(): Reader {
    const reader = this.#readers[this.#answered++];
    // Not shift(), which copies a long list each time.
    if (this.#answered * 2 >= this.#readers.length) {
      this.#readers.copyWithin(0, this.#answered).length -= this.#answered;
      this.#answered = 0;
    }
    if (this.#readers.length === 0) this.#port.call.host.onStarved?.(-1);
    return reader;
  }

  /** As with a generator, only one read sees the return value or the error. */
  #answerWithEnding(reader: Reader): void {
    const ending = this.#ending;
    this.#ending = { failed: false, value: undefined };
    if (ending?.failed) reader.reject(ending.value);
    else reader.resolve({ value: ending?.value, done: true });
  }

  #take(): unknown {
    const position = this.#head++;
    const item = this.#items[position];
    this.#items[position] = undefined;
    this.#returnCredit(this.#extraWeights.size === 0 ? 1 : 1 + (this.#extraWeights.get(position) ?? 0));
    if (this.#head === this.#items.length) this.#discard();
    else if (this.#head === LARGEST_WINDOW) {
      this.#items = this.#items.slice(LARGEST_WINDOW);
      this.#extraWeights = new Map(
        [...this.#extraWeights].flatMap(([at, weight]) => (at > position ? [[at - LARGEST_WINDOW, weight]] : [])),
      );
      this.#head = 0;
    }
    return item;
  }

  #discard(): void {
    this.#items.length = this.#head = 0;
    if (this.#extraWeights.size > 0) this.#extraWeights.clear();
  }

  #returnCredit(weight: number): void {
    this.#consumed += weight;
    // A window of one means that nothing is read ahead yet: the next read asks for itself.
    if (this.#window > 1 && this.#consumed * 2 >= this.#window) this.#grant(0);
  }

  #grant(growth: number): void {
    const credit = this.#consumed + growth;
    this.#consumed = 0;
    if (credit > 0 && !this.#ending) this.#port.send(Request.Credit, credit);
  }
}

const abandoned = /* @__PURE__ */ new FinalizationRegistry<StreamReceiver>((receiver) => {
  receiver.abandon();
});

/** What the reader holds. Once it is garbage, the generator on the other side is closed. */
export class RemoteGenerator implements AsyncGenerator<unknown, unknown, undefined> {
  readonly #receiver: StreamReceiver;

  constructor(receiver: StreamReceiver) {
    this.#receiver = receiver;
    abandoned.register(this, receiver);
  }

  next(value?: undefined): Promise<Step> {
    if (value === undefined) return this.#receiver.next();
    return Promise.reject(
      new NotSupportedError('next() cannot pass a value to another thread, as items are read ahead.'),
    );
  }

  async return(value?: unknown): Promise<Step> {
    await this.#receiver.stop();
    return { value: await value, done: true };
  }

  async throw(error: unknown): Promise<Step> {
    await this.#receiver.stop();
    throw error;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#receiver.stop();
  }
}
