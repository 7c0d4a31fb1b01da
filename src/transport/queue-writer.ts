import { copyWords, padded, type Payload } from './ring.js';
import { CallFlag, Field, LAST_LAP, Phase, phaseIn, placeIn, Segment, SHARES_SHIFT } from './segment.js';

const FIRST_SLOT_BITS = 10;
const MOST_SLOT_BITS = 16;
const FIRST_DATA_BYTES = 1 << 16;
/** Unless one call needs more. */
const MOST_DATA_BYTES = 1 << 26;

/** The queue's record of a call, kept in the caller's own object. */
export interface Ticket {
  readonly id: number;
  readonly priority: number;
  /** Where its slot is, until the slot is reused. */
  shelf: Shelf | undefined;
  number: number;
  /** The slot's last state, once it has been reused. */
  finalState: number;
}

/** A segment, with what only its caller knows: which slots and bytes are in use. */
export class Shelf {
  readonly segment: Segment;
  readonly tickets: (Ticket | undefined)[];
  readonly dataBytes: number;
  /** How many tickets point here. */
  held = 0;
  /** Calls below `reclaimed` have given up their slots; `next` is the number the next call gets. */
  reclaimed = 0;
  next = 0;
  /** The bytes of all its calls so far. */
  allocated = 0;
  readonly #dataStart: number;
  #freeStart: number;
  #freeEnd: number;

  constructor(slotBits: number, dataBytes: number, ranked: boolean) {
    this.segment = Segment.create(slotBits, dataBytes, ranked);
    this.tickets = new Array<Ticket | undefined>(this.segment.slots).fill(undefined);
    this.dataBytes = dataBytes;
    this.#freeStart = this.#dataStart = this.segment.dataStart;
    this.#freeEnd = this.#dataStart + dataBytes;
  }

  /** Finds `size` bytes for call `next`, and returns where they start, or -1 if it does not fit. */
  allocate(size: number): number {
    const { slots } = this.segment;
    if (this.next - this.reclaimed === slots || this.#freeStart + size > this.#freeEnd) {
      this.#reclaim(size);
      // Retiring the segment before its laps run out means that no number here ever wraps.
      if (this.segment.lapOf(this.next + slots) > LAST_LAP || this.next >= 2 ** 29) return -1;
      if (this.next - this.reclaimed === slots || this.#freeStart + size > this.#freeEnd) return -1;
    }
    this.#freeStart += size;
    this.allocated += size;
    return this.#freeStart - size;
  }

  drop(ticket: Ticket): void {
    this.tickets[ticket.number & (this.segment.slots - 1)] = undefined;
    ticket.shelf = undefined;
    this.held--;
  }

  /** Frees, oldest first, the slots whose bytes no thread will read again. A running call pins nothing. */
  #reclaim(size: number): void {
    const { segment } = this;
    for (; this.reclaimed < this.next; this.reclaimed++) {
      const ticket = this.tickets[this.reclaimed & (segment.slots - 1)];
      if (ticket === undefined) continue;
      const state = segment.state(this.reclaimed);
      if (phaseIn(state) !== Phase.Started) break;
      ticket.finalState = state;
      this.drop(ticket);
    }
    const dataEnd = this.#dataStart + this.dataBytes;
    if (this.reclaimed === this.next) {
      this.#freeStart = this.#dataStart;
      this.#freeEnd = dataEnd;
      return;
    }
    const oldest = segment.field(this.reclaimed, Field.Start);
    if (oldest < this.#freeStart && this.#freeStart + size > dataEnd) this.#freeStart = this.#dataStart;
    this.#freeEnd = oldest < this.#freeStart ? dataEnd : oldest;
  }
}

/** A caller's side of its queue. When a segment is full it opens another, so every call is in shared memory at once. */
export class QueueWriter {
  /** Oldest first. A thread that links later needs all of them. */
  #shelves: Shelf[] = [];
  #plain: Shelf | undefined;
  #ranked: Shelf | undefined;
  readonly #announce: (segment: Segment) => void;

  /** `announce` must tell every linked thread of a new segment. */
  constructor(announce: (segment: Segment) => void) {
    this.#announce = announce;
  }

  get segments(): Segment[] {
    return this.#shelves.map((shelf) => shelf.segment);
  }

  /** Whether `shrink` has memory to give back. */
  get isOversized(): boolean {
    return this.#shelves.some((shelf) => shelf.dataBytes > 16 * FIRST_DATA_BYTES || shelf.segment.slots > 4096);
  }

  /** `claimant` is the place of a thread that gets the call directly, or 0. */
  push(
    ticket: Ticket,
    target: number,
    flags: number,
    payload: Payload,
    shareIds: readonly number[] | undefined,
    claimant: number,
    ranked = ticket.priority !== 0,
  ): void {
    const sharesAt = padded(payload.length);
    const size = shareIds === undefined ? sharesAt : sharesAt + padded(shareIds.length * 4);
    let shelf = ranked ? this.#ranked : this.#plain;
    let start = shelf === undefined ? -1 : shelf.allocate(size);
    if (shelf === undefined || start < 0) start = (shelf = this.#open(ranked, size, shelf)).allocate(size);

    const { segment } = shelf;
    const { words } = segment;
    const number = shelf.next++;
    const at = segment.slotAt(number);
    copyWords(payload, words, start >> 2);
    if (shareIds !== undefined) words.set(shareIds, (start + sharesAt) >> 2);
    if (ranked) segment.setPriority(number, ticket.priority);
    words[at + Field.Id] = ticket.id;
    words[at + Field.Target] = target;
    words[at + Field.Start] = start;
    words[at + Field.Length] = payload.length;
    words[at + Field.Flags] = shareIds === undefined ? flags : flags | (shareIds.length << SHARES_SHIFT);
    shelf.tickets[number & (segment.slots - 1)] = ticket;
    shelf.held++;
    ticket.shelf = shelf;
    ticket.number = number;
    segment.publish(number, claimant);
  }

  /** Queues again a call that was revoked from a dead thread. It keeps its turn: ranked calls go by id. */
  requeue(ticket: Ticket): void {
    const { segment } = ticket.shelf as Shelf;
    const field = (index: number): number => segment.field(ticket.number, index);
    const [target, flags, start, length] = [Field.Target, Field.Flags, Field.Start, Field.Length].map(field);
    const words = segment.words.slice(start >> 2, (start + padded(length)) >> 2);
    const shareIds = [...segment.shareIds(ticket.number)];
    this.release(ticket);
    const retried = (flags & ((1 << SHARES_SHIFT) - 1)) | CallFlag.Retried;
    this.push(ticket, target, retried, { words, length }, shareIds, 0, true);
  }

  /** No thread will look at the call's slot again. */
  release(ticket: Ticket): void {
    const { shelf } = ticket;
    if (shelf === undefined) return;
    shelf.drop(ticket);
    if (shelf.held === 0 && shelf !== this.#plain && shelf !== this.#ranked) this.#prune();
  }

  /** Swaps the segments that a burst left behind for small ones. */
  shrink(): void {
    if (this.#plain) this.#open(false, 0, undefined);
    if (this.#ranked) this.#open(true, 0, undefined);
  }

  #open(ranked: boolean, size: number, full: Shelf | undefined): Shelf {
    let slotBits = FIRST_SLOT_BITS;
    let dataBytes = FIRST_DATA_BYTES;
    if (full !== undefined) {
      // By what is waiting, not by the old size: one starved call can pin a segment that is nearly empty.
      slotBits = Math.min(Math.max(slotBits, Math.ceil(Math.log2(full.held * 4))), MOST_SLOT_BITS);
      const outOfSlots = full.next - full.reclaimed === full.segment.slots;
      dataBytes = outOfSlots ? 2 * Math.ceil(full.allocated / full.next) * 2 ** slotBits : 4 * full.dataBytes;
    }
    dataBytes = Math.max(Math.min(Math.max(dataBytes, size * 4), MOST_DATA_BYTES), size, FIRST_DATA_BYTES);
    const shelf = new Shelf(slotBits, padded(dataBytes), ranked);
    if (ranked) this.#ranked = shelf;
    else this.#plain = shelf;
    this.#shelves.push(shelf);
    this.#prune();
    this.#announce(shelf.segment);
    return shelf;
  }

  #prune(): void {
    this.#shelves = this.#shelves.filter((shelf) => shelf.held > 0 || shelf === this.#plain || shelf === this.#ranked);
  }
}

function stateOf(ticket: Ticket): number {
  return ticket.shelf === undefined ? ticket.finalState : ticket.shelf.segment.state(ticket.number);
}

export function phaseOf(ticket: Ticket): number {
  return phaseIn(stateOf(ticket));
}

/** The place of the thread that has the call, or 0. */
export function holderOf(ticket: Ticket): number {
  return placeIn(stateOf(ticket));
}

/** Stops the call from starting, if it has not. Returns the phase it is left in: Withdrawn, Revoked or Started. */
export function takeBack(ticket: Ticket): number {
  const segment = ticket.shelf?.segment;
  if (segment && !segment.transitionToWithdrawn(ticket.number)) {
    segment.transitionToRevoked(ticket.number, holderOf(ticket));
  }
  return phaseOf(ticket);
}
