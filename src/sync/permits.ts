import { threadIndexOf } from '../transport/thread-table.js';
import { getPump } from '../transport/pump.js';
import { allocate, BODY, HandleState } from './state.js';

/** Every permit not yet taken, granted or free. Unsigned, as grants come on top of a maximum of 2^31 - 1. */
const TOTAL = BODY;
const MAX = BODY + 1;
/** The word after the last record in use. */
const RECORDS_END = BODY + 2;
/** The record that was granted a permit last. */
const LAST_SERVED = BODY + 3;
const RECORDS = BODY + 4;

// Each waiting thread has a record: its identity, how many of its waits are queued, and how many have a grant.
const OWNER = 0;
const WAITING = 1;
const GRANTED = 2;
const RECORD_WORDS = 3;

/** Threads beyond this many wait without a record, for a free permit. */
const MAX_RECORDS = 256;
const NO_RECORD = 0;

/**
 * Permits that go to those already waiting, in turn, before anyone else can have them. The state of `Semaphore` and
 * `AutoResetEvent`. A grant only earmarks a permit, so one granted to a thread that dies is not lost.
 */
export class Permits extends HandleState {
  static create(feature: string, initial: number, max: number): Permits {
    const permits = new Permits(allocate(feature, RECORDS + MAX_RECORDS * RECORD_WORDS));
    permits.write(TOTAL, initial);
    permits.write(MAX, max);
    permits.write(RECORDS_END, RECORDS);
    permits.write(LAST_SERVED, RECORDS);
    return permits;
  }

  get max(): number {
    return this.read(MAX);
  }

  get free(): number {
    return this.latched(() => this.#balance());
  }

  /** Returns how many were free before, or -1, having added none, if more than the maximum would be left free. */
  add(count: number): number {
    return this.latched(() => {
      const free = this.#balance();
      if (free + count > this.max + this.#unmet()) return -1;
      this.write(TOTAL, this.#total + count);
      if (this.#balance() > 0) this.announce();
      return free;
    });
  }

  /** Takes away the free permits. Those granted stay granted. */
  drain(): void {
    this.latched(() => {
      const free = this.#balance();
      this.write(TOTAL, this.#total - free);
    });
  }

  admits(record = NO_RECORD): boolean {
    return this.#balance() > 0 || (record !== NO_RECORD && this.read(record + GRANTED) > 0);
  }

  take(record = NO_RECORD): void {
    this.write(TOTAL, this.#total - 1);
    if (record !== NO_RECORD) this.#adjust(record + GRANTED, -1);
  }

  enqueue(): number {
    const { identity } = getPump();
    const end = this.read(RECORDS_END);
    let vacant = end;
    for (let record = RECORDS; record < end; record += RECORD_WORDS) {
      const owner = this.read(record + OWNER);
      if (owner === 0) vacant = Math.min(vacant, record);
      if (owner !== identity) continue;
      this.#adjust(record + WAITING, 1);
      return record;
    }
    if (vacant === RECORDS + MAX_RECORDS * RECORD_WORDS) return NO_RECORD;
    this.write(vacant + WAITING, 1);
    this.write(vacant + GRANTED, 0);
    this.write(vacant + OWNER, identity);
    if (vacant === end) this.write(RECORDS_END, end + RECORD_WORDS);
    return vacant;
  }

  dequeue(record: number): void {
    if (record === NO_RECORD) return;
    const waiting = this.#adjust(record + WAITING, -1);
    const hasSpare = this.read(record + GRANTED) > waiting;
    if (hasSpare) this.write(record + GRANTED, waiting);
    if (waiting === 0) this.write(record + OWNER, 0);
    if (hasSpare && this.#balance() > 0) this.announce();
  }

  isExhausted(): boolean {
    return this.#total === 0;
  }

  get #total(): number {
    return this.read(TOTAL) >>> 0;
  }

  /** Frees dead threads' records, grants what can be granted, and returns how many permits stay free. */
  #balance(): number {
    const { table } = getPump();
    const total = this.#total;
    if (total === 0) return 0;
    let free = total;
    for (let record = RECORDS, end = this.read(RECORDS_END); record < end; record += RECORD_WORDS) {
      const owner = this.read(record + OWNER);
      if (owner === 0) continue;
      if (table.isAlive(owner)) free -= this.read(record + GRANTED);
      else this.write(record + OWNER, 0);
    }
    while (free > 0 && this.#grantNext()) free--;
    // A permit granted to a thread that died or gave up can take the count past the maximum.
    const excess = Math.max(0, free - this.max);
    if (excess > 0) this.write(TOTAL, total - excess);
    return free - excess;
  }

  #grantNext(): boolean {
    const end = this.read(RECORDS_END);
    let record = this.read(LAST_SERVED);
    for (let left = end - RECORDS; left > 0; left -= RECORD_WORDS) {
      record = record + RECORD_WORDS < end ? record + RECORD_WORDS : RECORDS;
      const owner = this.read(record + OWNER);
      if (owner === 0 || this.read(record + GRANTED) === this.read(record + WAITING)) continue;
      this.#adjust(record + GRANTED, 1);
      this.write(LAST_SERVED, record);
      this.announceTo(threadIndexOf(owner));
      return true;
    }
    return false;
  }

  /** How many living waiters have no grant. */
  #unmet(): number {
    const { table } = getPump();
    let unmet = 0;
    for (let record = RECORDS, end = this.read(RECORDS_END); record < end; record += RECORD_WORDS) {
      const owner = this.read(record + OWNER);
      if (owner !== 0 && table.isAlive(owner)) unmet += this.read(record + WAITING) - this.read(record + GRANTED);
    }
    return unmet;
  }

  #adjust(index: number, by: number): number {
    const value = this.read(index) + by;
    this.write(index, value);
    return value;
  }
}
