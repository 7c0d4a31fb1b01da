import { ID_LIMIT } from '../transport/queue-reader.js';

const SMALLEST = 1024;

/** Calls by id. It hands out ids whose entries are free, so a lookup is one array access; a `Map` costs far more. */
export class CallTable<T extends { id: number }> {
  size = 0;
  #entries = emptyEntries<T>(SMALLEST);
  #lastId = 0;
  #laps = 0;
  /** How far `front` has looked, as an id that does not wrap, and the calls it must look at again. */
  #looked = 0;
  readonly #passed = new Set<number>();

  /** Gives `call` its id. Ids count up, so they also record call order. */
  add(call: T): void {
    if (++this.size * 2 > this.#entries.length) this.#resize(this.#entries.length * 2);
    const entries = this.#entries;
    const mask = entries.length - 1;
    let id = this.#lastId;
    do id = (id + 1) & (ID_LIMIT - 1);
    while (entries[id & mask] !== undefined);
    entries[id & mask] = call;
    if (id < this.#lastId) this.#laps++;
    call.id = this.#lastId = id;
  }

  get(id: number): T | undefined {
    const call = this.#entries[id & (this.#entries.length - 1)];
    return call !== undefined && call.id === id ? call : undefined;
  }

  has(call: T): boolean {
    return this.get(call.id) === call;
  }

  delete(call: T): void {
    this.#entries[call.id & (this.#entries.length - 1)] = undefined;
    this.size--;
  }

  /** A copy, in no particular order. */
  all(): T[] {
    return this.size === 0 ? [] : this.#entries.filter((call) => call !== undefined);
  }

  /**
   * The calls that came before the first one that `isInLine`, and those given to `promote`. A call that has left the
   * line must not come back to it. This does not walk the line, which may be a million long.
   */
  front(isInLine: (call: T) => boolean): T[] {
    const passed = this.#passed;
    const last = this.#laps * ID_LIMIT + this.#lastId;
    if (last - this.#looked > this.#entries.length * 2) {
      // Cheaper than trying every id that has been used since the last look.
      const recent = this.#entries.length;
      for (const { id } of this.all()) if (((this.#lastId - id) & (ID_LIMIT - 1)) >= recent) passed.add(id);
      this.#looked = last - recent;
    }
    for (; this.#looked < last; this.#looked++) {
      const call = this.get((this.#looked + 1) % ID_LIMIT);
      if (call === undefined) continue;
      if (isInLine(call)) break;
      passed.add(call.id);
    }
    return this.#stillPassed();
  }

  /** The call has been taken out of turn. */
  promote(call: T): void {
    // Nothing else forgets the calls that have ended, if `front` is never asked.
    if (this.#passed.add(call.id).size > this.#entries.length) this.#stillPassed();
  }

  shrink(): void {
    if (this.size === 0) this.#passed.clear();
    if (this.size === 0 && this.#entries.length > SMALLEST) this.#resize(SMALLEST);
  }

  #stillPassed(): T[] {
    const calls: T[] = [];
    for (const id of this.#passed) {
      const call = this.get(id);
      if (call === undefined) this.#passed.delete(id);
      else calls.push(call);
    }
    return calls;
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
