import { threadIndexOf } from '../transport/thread-table.js';
import { getPump } from '../transport/pump.js';
import { allocate, BODY, HandleState } from './state.js';

/** Every permit not yet taken, granted or free. Unsigned, as grants come on top of a maximum of 2^31 - 1. */
const TOTAL = BODY;
const MAX = BODY + 1;
/** The word after the last seat in use. */
const SEATS_END = BODY + 2;
/** The seat that was granted a permit last. */
const LAST_SERVED = BODY + 3;
const SEATS = BODY + 4;

// A seat: one thread's share of the queue.
const OWNER = 0;
const WAITING = 1;
const GRANTED = 2;
const SEAT = 3;

/** Threads beyond this many wait without a seat, for a free permit. */
const MOST_SEATS = 256;
const NO_SEAT = 0;

/**
 * Permits that go to those already waiting, in turn, before anyone else can have them. Under `Semaphore` and
 * `AutoResetEvent`. A grant only earmarks a permit, so one granted to a thread that dies is not lost.
 */
export class Permits extends HandleState {
  static create(feature: string, initial: number, max: number): Permits {
    const permits = new Permits(allocate(feature, SEATS + MOST_SEATS * SEAT));
    permits.write(TOTAL, initial);
    permits.write(MAX, max);
    permits.write(SEATS_END, SEATS);
    permits.write(LAST_SERVED, SEATS);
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

  admits(seat = NO_SEAT): boolean {
    return this.#balance() > 0 || (seat !== NO_SEAT && this.read(seat + GRANTED) > 0);
  }

  take(seat = NO_SEAT): void {
    this.write(TOTAL, this.#total - 1);
    if (seat !== NO_SEAT) this.#adjust(seat + GRANTED, -1);
  }

  enqueue(): number {
    const { identity } = getPump();
    const end = this.read(SEATS_END);
    let vacant = end;
    for (let seat = SEATS; seat < end; seat += SEAT) {
      const owner = this.read(seat + OWNER);
      if (owner === 0) vacant = Math.min(vacant, seat);
      if (owner !== identity) continue;
      this.#adjust(seat + WAITING, 1);
      return seat;
    }
    if (vacant === SEATS + MOST_SEATS * SEAT) return NO_SEAT;
    this.write(vacant + WAITING, 1);
    this.write(vacant + GRANTED, 0);
    this.write(vacant + OWNER, identity);
    if (vacant === end) this.write(SEATS_END, end + SEAT);
    return vacant;
  }

  dequeue(seat: number): void {
    if (seat === NO_SEAT) return;
    const waiting = this.#adjust(seat + WAITING, -1);
    const hasSpare = this.read(seat + GRANTED) > waiting;
    if (hasSpare) this.write(seat + GRANTED, waiting);
    if (waiting === 0) this.write(seat + OWNER, 0);
    if (hasSpare && this.#balance() > 0) this.announce();
  }

  isSpent(): boolean {
    return this.#total === 0;
  }

  get #total(): number {
    return this.read(TOTAL) >>> 0;
  }

  /** Vacates dead threads' seats, grants what can be granted, and returns how many permits stay free. */
  #balance(): number {
    const { table } = getPump();
    const total = this.#total;
    if (total === 0) return 0;
    let free = total;
    for (let seat = SEATS, end = this.read(SEATS_END); seat < end; seat += SEAT) {
      const owner = this.read(seat + OWNER);
      if (owner === 0) continue;
      if (table.isAlive(owner)) free -= this.read(seat + GRANTED);
      else this.write(seat + OWNER, 0);
    }
    while (free > 0 && this.#grantNext()) free--;
    // A grant that comes back can find the handle full.
    const excess = Math.max(0, free - this.max);
    if (excess > 0) this.write(TOTAL, total - excess);
    return free - excess;
  }

  #grantNext(): boolean {
    const end = this.read(SEATS_END);
    let seat = this.read(LAST_SERVED);
    for (let left = end - SEATS; left > 0; left -= SEAT) {
      seat = seat + SEAT < end ? seat + SEAT : SEATS;
      const owner = this.read(seat + OWNER);
      if (owner === 0 || this.read(seat + GRANTED) === this.read(seat + WAITING)) continue;
      this.#adjust(seat + GRANTED, 1);
      this.write(LAST_SERVED, seat);
      this.announceTo(threadIndexOf(owner));
      return true;
    }
    return false;
  }

  /** How many living waiters have no grant. */
  #unmet(): number {
    const { table } = getPump();
    let unmet = 0;
    for (let seat = SEATS, end = this.read(SEATS_END); seat < end; seat += SEAT) {
      const owner = this.read(seat + OWNER);
      if (owner !== 0 && table.isAlive(owner)) unmet += this.read(seat + WAITING) - this.read(seat + GRANTED);
    }
    return unmet;
  }

  #adjust(index: number, by: number): number {
    const value = this.read(index) + by;
    this.write(index, value);
    return value;
  }
}
