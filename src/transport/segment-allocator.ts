import { Field, LAST_LAP, Phase, phaseIn, Segment } from './segment.js';

/** The queue's record of a call, kept in the caller's own object. */
export interface QueueEntry {
  readonly id: number;
  readonly priority: number;
  /** Where its slot is, until the slot is reused. */
  allocator: SegmentAllocator | undefined;
  /** Its number in that segment. Once the slot is reused, its position in the queue's list of such calls. */
  number: number;
  /** The slot's last state once it has been reused, and until then 0. */
  finalState: number;
}

/** A segment, with what only its caller knows: which slots and bytes are in use. */
export class SegmentAllocator {
  readonly segment: Segment;
  readonly entries: (QueueEntry | undefined)[];
  readonly dataBytes: number;
  /** How many calls have a slot here. */
  held = 0;
  /** Calls below `reclaimed` have given up their slots; `next` is the number the next call gets. */
  reclaimed = 0;
  next = 0;
  /** The bytes of all its calls so far. */
  allocated = 0;
  readonly #dataStart: number;
  readonly #slotless: QueueEntry[];
  #freeStart: number;
  #freeEnd: number;

  /** A running call whose slot is reused is added to `slotless`. */
  constructor(slotBits: number, dataBytes: number, ranked: boolean, slotless: QueueEntry[]) {
    this.#slotless = slotless;
    this.segment = Segment.create(slotBits, dataBytes, ranked);
    this.entries = new Array<QueueEntry | undefined>(this.segment.slots).fill(undefined);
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

  /** The calls with slots here, oldest first, up to but not including number `end`. */
  *before(end: number): Generator<QueueEntry> {
    const mask = this.segment.slots - 1;
    // Calls that have ended need not be passed again by the next search.
    while (this.reclaimed < this.next && this.entries[this.reclaimed & mask] === undefined) this.reclaimed++;
    for (let number = this.reclaimed; number < Math.min(end, this.next); number++) {
      const entry = this.entries[number & mask];
      if (entry !== undefined) yield entry;
    }
  }

  drop(entry: QueueEntry): void {
    this.entries[entry.number & (this.segment.slots - 1)] = undefined;
    entry.allocator = undefined;
    this.held--;
  }

  /** Frees, oldest first, the slots whose bytes no thread will read again. A running call pins nothing. */
  #reclaim(size: number): void {
    const { segment } = this;
    for (; this.reclaimed < this.next; this.reclaimed++) {
      const entry = this.entries[this.reclaimed & (segment.slots - 1)];
      if (entry === undefined) continue;
      const state = segment.state(this.reclaimed);
      if (phaseIn(state) !== Phase.Started) break;
      entry.finalState = state;
      this.drop(entry);
      entry.number = this.#slotless.push(entry) - 1;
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
