import { captureLender } from '../pool/starvation.js';
import type { Loop, Sink } from './loop.js';

/** Read-ahead, in calls per call that may be in flight, and in items. */
const AHEAD_FACTOR = 4;
const MAX_ITEMS_AHEAD = 4096;

type Step<R> = IteratorResult<R, undefined>;

/** Hands a loop's results to a reader, and holds the loop back when the reader is slow. */
export class ResultStream<R> implements Sink<void>, AsyncIterableIterator<R> {
  readonly needsPrefix: boolean;
  readonly #maxCalls: number;
  readonly #loop: Loop<void>;
  /** Results by the position in the output of the first of them. */
  readonly #waiting = new Map<number, ArrayLike<unknown>>();
  readonly #readers: ((step: Step<R> | Promise<Step<R>>) => void)[] = [];
  #current: ArrayLike<unknown> = [];
  #offset = 0;
  #received = 0;
  #read = 0;
  #state: 'new' | 'open' | 'ended' = 'new';

  constructor(ordered: boolean, maxCalls: number, makeLoop: (sink: Sink<void>) => Loop<void>) {
    this.needsPrefix = ordered;
    this.#maxCalls = maxCalls;
    this.#loop = makeLoop(this);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step<R>> {
    this.#loop.lender = captureLender() ?? this.#loop.lender;
    if (this.#state === 'new') this.#open();
    const step = this.#readers.length === 0 ? this.#step() : undefined;
    return step ? Promise.resolve(step) : new Promise((resolve) => this.#readers.push(resolve));
  }

  async return(): Promise<Step<R>> {
    this.#state = 'ended';
    this.#waiting.clear();
    this.#loop.task.cancel();
    this.#serve();
    await this.#loop.closed;
    return { done: true, value: undefined };
  }

  room(taken: number, calls: number): number {
    const maxChunks = this.#maxCalls * AHEAD_FACTOR;
    if (calls + this.#waiting.size >= maxChunks) return 0;
    // Read-ahead grows with each read, so a reader that wants three items does not cause thousands.
    const maxItems = Math.max(this.#maxCalls * 2, Math.min(this.#read, MAX_ITEMS_AHEAD));
    const chunk = Math.floor(maxItems / (this.#maxCalls * 2));
    return taken - this.#read + chunk <= maxItems ? chunk : 0;
  }

  accept(start: number, values: ArrayLike<unknown>): void {
    this.#waiting.set(this.needsPrefix ? start : this.#received, values);
    this.#received += values.length;
    this.#serve();
  }

  result(): void {}

  #open(): void {
    this.#state = 'open';
    this.#loop.task.observe();
    this.#loop.start().onSettled(() => this.#serve());
  }

  #serve(): void {
    for (let step; this.#readers.length > 0 && (step = this.#step());) this.#readers.shift()?.(step);
  }

  #step(): Step<R> | Promise<Step<R>> | undefined {
    const { task } = this.#loop;
    if (this.#state === 'ended') return { done: true, value: undefined };
    if (task.state !== 'canceled' && (this.#offset < this.#current.length || this.#advance())) {
      this.#read++;
      if (this.#offset + 1 === this.#current.length) this.#loop.resume();
      return { done: false, value: this.#current[this.#offset++] as R };
    }
    if (task.state === undefined) return undefined;
    const end = this.#loop.closed ?? Promise.resolve();
    this.#state = 'ended';
    return end.then(() => task).then(() => ({ done: true, value: undefined }));
  }

  #advance(): boolean {
    const values = this.#waiting.get(this.#read);
    if (values === undefined) return false;
    this.#waiting.delete(this.#read);
    this.#current = values;
    this.#offset = 0;
    return true;
  }
}
