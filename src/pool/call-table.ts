import { ID_LIMIT } from '../transport/queue-reader.js';

const SMALLEST = 1024;

/** Calls by id. It hands out ids whose entries are free, so a lookup is one array access; a `Map` costs far more. */
export class CallTable<T extends { id: number }> {
  size = 0;
  #entries = emptyEntries<T>(SMALLEST);
  #lastId = 0;

  /** Gives `call` its id. Ids count up, so they also record call order. */
  add(call: T): void {
    if (++this.size * 2 > this.#entries.length) this.#resize(this.#entries.length * 2);
    const entries = this.#entries;
    const mask = entries.length - 1;
    let id = this.#lastId;
    do id = (id + 1) & (ID_LIMIT - 1);
    while (entries[id & mask] !== undefined);
    entries[id & mask] = call;
    call.id = this.#lastId = id;
  }

  get(id: number): T | undefined {
    const call = this.#entries[id & (this.#entries.length - 1)];
    return call !== undefined && call.id === id ? call : undefined;
  }

  delete(call: T): void {
    this.#entries[call.id & (this.#entries.length - 1)] = undefined;
    this.size--;
  }

  /** A copy, in no particular order. */
  all(): T[] {
    return this.size === 0 ? [] : this.#entries.filter((call) => call !== undefined);
  }

  shrink(): void {
    if (this.size === 0 && this.#entries.length > SMALLEST) this.#resize(SMALLEST);
  }

  #resize(length: number): void {
    const entries = emptyEntries<T>(length);
    for (const call of this.#entries) if (call !== undefined) entries[call.id & (length - 1)] = call;
    this.#entries = entries;
  }
}

function emptyEntries<T>(length: number): (T | undefined)[] {
  return new Array<T | undefined>(length).fill(undefined);
}
