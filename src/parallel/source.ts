import { show } from '../options.js';
import { nextTurn } from '../platform/index.js';
import type { Items } from '../target/each.js';

/** Where the items of a loop come from. */
export interface Source {
  /** How many items there are, where that is known in advance. */
  readonly total: number | undefined;
  readonly isAsync: boolean;
  /** Whether `take` will never give more. */
  readonly isDrained: boolean;
  /** Up to `count` items, or `undefined` if there are none for now. Throws what the user's iterator threw. */
  take(count: number, onMore: () => void): Items | undefined;
  /** Ends the user's iterator early. Never fails. */
  close(): Promise<void> | undefined;
}

type List = Exclude<Items, { from: number }>;

/** Items `start` to `end` of `items`, as a copy. */
export function sliceItems(items: Items, start: number, end: number): Items {
  if ('from' in items) return { from: items.from + start, length: Math.min(end, items.length) - start };
  if (Array.isArray(items)) return items.slice(start, end);
  // Not `items.slice`, which on a Buffer is a view of the whole.
  return Uint8Array.prototype.slice.call(items, start, end);
}

export class ListSource implements Source {
  readonly total: number;
  readonly isAsync = false;
  readonly #items: Items;
  #next = 0;

  constructor(items: Items) {
    this.#items = items;
    this.total = items.length;
  }

  get isDrained(): boolean {
    return this.#next >= this.total;
  }

  take(count: number): Items | undefined {
    if (this.isDrained) return undefined;
    return sliceItems(this.#items, this.#next, (this.#next = Math.min(this.#next + count, this.total)));
  }

  close(): undefined {}
}

function sharesStart(a: unknown, b: unknown): boolean {
  return ArrayBuffer.isView(a) && ArrayBuffer.isView(b) && a.byteOffset === b.byteOffset && a.buffer === b.buffer;
}

/** Readers refill one buffer, as in `{ buffer, bytesRead }`. Shared memory is left out, as a copy would change with it anyway. */
function holdsSameBuffer(item: object, last: unknown): boolean {
  if (last === undefined || ArrayBuffer.isView(item)) return false;
  return Object.keys(item).some((key) => {
    const value: unknown = Reflect.get(item, key);
    return (
      ArrayBuffer.isView(value) &&
      value.buffer instanceof ArrayBuffer &&
      sharesStart(value, Reflect.get(last as object, key))
    );
  });
}

abstract class PulledSource {
  readonly total = undefined;
  protected buffer: unknown[] = [];
  protected ended = false;
  protected failure: { error: unknown } | undefined;
  #last: unknown;
  /** Whether the iterator fills one object again and again, so that each item must be sent before the next is pulled. */
  #reusesItems = false;

  get isDrained(): boolean {
    return this.ended && this.buffer.length === 0 && this.failure === undefined;
  }

  /** The items that came before a failure are handed out first. */
  protected drain(count: number): unknown[] | undefined {
    if (this.buffer.length > 0) return this.buffer.splice(0, count);
    const { failure } = this;
    this.failure = undefined;
    if (failure) throw failure.error;
    return undefined;
  }

  protected accept(step: IteratorResult<unknown>): void {
    if (step.done) return void (this.ended = true);
    const item = step.value;
    this.buffer.push(item);
    if (typeof item !== 'object' || item === null) return;
    this.#reusesItems ||= item === this.#last || sharesStart(item, this.#last) || holdsSameBuffer(item, this.#last);
    this.#last = item;
  }

  protected wants(count: number): boolean {
    return !this.ended && this.buffer.length < (this.#reusesItems ? 1 : count);
  }

  protected fail(error: unknown): void {
    this.ended = true;
    this.failure = { error };
  }
}

class IteratorSource extends PulledSource implements Source {
  readonly isAsync = false;
  readonly #iterable: Iterable<unknown>;
  #iterator: Iterator<unknown> | undefined;

  constructor(iterable: Iterable<unknown>) {
    super();
    this.#iterable = iterable;
  }

  take(count: number): Items | undefined {
    try {
      while (this.wants(count)) {
        this.accept((this.#iterator ??= this.#iterable[Symbol.iterator]()).next());
      }
    } catch (error) {
      this.fail(error);
    }
    return this.drain(count);
  }

  close(): undefined {
    if (this.ended) return;
    this.ended = true;
    try {
      this.#iterator?.return?.();
    } catch {
      // As in a for loop that ends by a throw, the reason for ending early is what gets reported.
    }
  }
}

class AsyncIteratorSource extends PulledSource implements Source {
  readonly isAsync = true;
  readonly #iterable: AsyncIterable<unknown>;
  #iterator: AsyncIterator<unknown> | undefined;
  #wanted = 0;
  #isPulling = false;

  constructor(iterable: AsyncIterable<unknown>) {
    super();
    this.#iterable = iterable;
  }

  take(count: number, onMore: () => void): Items | undefined {
    const items = this.drain(count);
    this.#wanted = count;
    if (items === undefined && !this.#isPulling && !this.ended) void this.#pull(onMore);
    return items;
  }

  close(): Promise<void> | undefined {
    if (this.ended) return undefined;
    this.ended = true;
    const closed = (async () => void (await this.#iterator?.return?.()))().catch(() => {});
    // A generator takes `return` only after its pending `next`, which may never come.
    return this.#isPulling ? Promise.race([closed, new Promise<void>(nextTurn)]) : closed;
  }

  async #pull(onMore: () => void): Promise<void> {
    this.#isPulling = true;
    try {
      const iterator = (this.#iterator ??= this.#iterable[Symbol.asyncIterator]());
      while (this.wants(this.#wanted)) {
        this.accept(await iterator.next());
        // An item never waits for a slow source to fill its chunk.
        if (this.buffer.length === 1 && this.#wanted > 1) nextTurn(onMore);
      }
    } catch (error) {
      this.fail(error);
    }
    this.#isPulling = false;
    onMore();
  }
}

export function sourceOf(name: string, items: unknown): Source {
  if (Array.isArray(items) || (ArrayBuffer.isView(items) && 'length' in items)) {
    return new ListSource(sliceItems(items as List, 0, (items as List).length));
  }
  const candidate = items as Partial<Iterable<unknown> & AsyncIterable<unknown>> | undefined;
  if (candidate?.[Symbol.asyncIterator]) return new AsyncIteratorSource(items as AsyncIterable<unknown>);
  if (candidate?.[Symbol.iterator]) return new IteratorSource(items as Iterable<unknown>);
  throw new TypeError(`${name} takes an array, an iterable or an async iterable, but got ${show(items)}.`);
}
