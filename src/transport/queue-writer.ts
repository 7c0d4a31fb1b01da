import { copyWords, padded, type Payload } from './ring.js';
import { CallFlag, Field, LAST_LAP, Phase, phaseIn, threadIndexIn, Segment, INTERNED_SHIFT } from './segment.js';

const FIRST_SLOT_BITS = 10;
const MOST_SLOT_BITS = 16;
const FIRST_DATA_BYTES = 1 << 16;
/** Unless one call needs more. */
const MOST_DATA_BYTES = 1 << 26;

/** The queue's record of a call, kept in the caller's own object. */
export interface QueueEntry {
  readonly id: number;
  readonly priority: number;
  /** Where its slot is, until the slot is reused. */
  allocator: SegmentAllocator | undefined;
  number: number;
  /** The slot's last state, once it has been reused. */
  finalState: number;
}

/** A segment, with what only its caller knows: which slots and bytes are in use. */
export class SegmentAllocator {
  readonly segment: Segment;
  readonly entries: (QueueEntry | undefined)[];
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
  #allocators: SegmentAllocator[] = [];
  #plain: SegmentAllocator | undefined;
  #ranked: SegmentAllocator | undefined;
  readonly #announce: (segment: Segment) => void;

  /** `announce` must tell every linked thread of a new segment. */
  constructor(announce: (segment: Segment) => void) {
    this.#announce = announce;
  }

  get segments(): Segment[] {
    return this.#allocators.map((allocator) => allocator.segment);
  }

  /** Whether `shrink` has memory to give back. */
  get isOversized(): boolean {
    return this.#allocators.some(
      (allocator) => allocator.dataBytes > 16 * FIRST_DATA_BYTES || allocator.segment.slots > 4096,
    );
  }

  /** `claimant` is the place of a thread that gets the call directly, or 0. */
  push(
    entry: QueueEntry,
    target: number,
    flags: number,
    payload: Payload,
    internedIds: readonly number[] | undefined,
    claimant: number,
    ranked = entry.priority !== 0,
  ): void {
    const idsAt = padded(payload.length);
    const size = internedIds === undefined ? idsAt : idsAt + padded(internedIds.length * 4);
    let allocator = ranked ? this.#ranked : this.#plain;
    let start = allocator === undefined ? -1 : allocator.allocate(size);
    if (allocator === undefined || start < 0) start = (allocator = this.#open(ranked, size, allocator)).allocate(size);

    const { segment } = allocator;
    const { words } = segment;
    const number = allocator.next++;
    const at = segment.slotAt(number);
    copyWords(payload, words, start >> 2);
    if (internedIds !== undefined) words.set(internedIds, (start + idsAt) >> 2);
    if (ranked) segment.setPriority(number, entry.priority);
    words[at + Field.Id] = entry.id;
    words[at + Field.Target] = target;
    words[at + Field.Start] = start;
    words[at + Field.Length] = payload.length;
    words[at + Field.Flags] = internedIds === undefined ? flags : flags | (internedIds.length << INTERNED_SHIFT);
    allocator.entries[number & (segment.slots - 1)] = entry;
    allocator.held++;
    entry.allocator = allocator;
    entry.number = number;
    segment.publish(number, claimant);
  }

  /** Queues again a call that was revoked from a dead thread. It keeps its turn: ranked calls go by id. */
  requeue(entry: QueueEntry): void {
    const { segment } = entry.allocator as SegmentAllocator;
    const field = (index: number): number => segment.field(entry.number, index);
    const [target, flags, start, length] = [Field.Target, Field.Flags, Field.Start, Field.Length].map(field);
    const words = segment.words.slice(start >> 2, (start + padded(length)) >> 2);
    const internedIds = [...segment.internedIds(entry.number)];
    this.release(entry);
    const retried = (flags & ((1 << INTERNED_SHIFT) - 1)) | CallFlag.Retried;
    this.push(entry, target, retried, { words, length }, internedIds, 0, true);
  }

  /** No thread will look at the call's slot again. */
  release(entry: QueueEntry): void {
    const { allocator } = entry;
    if (allocator === undefined) return;
    allocator.drop(entry);
    if (allocator.held === 0 && allocator !== this.#plain && allocator !== this.#ranked) this.#prune();
  }

  /** Swaps the segments that a burst left behind for small ones. */
  shrink(): void {
    if (this.#plain) this.#open(false, 0, undefined);
    if (this.#ranked) this.#open(true, 0, undefined);
  }

  #open(ranked: boolean, size: number, full: SegmentAllocator | undefined): SegmentAllocator {
    let slotBits = FIRST_SLOT_BITS;
    let dataBytes = FIRST_DATA_BYTES;
    if (full !== undefined) {
      // By what is waiting, not by the old size: one starved call can pin a segment that is nearly empty.
      slotBits = Math.min(Math.max(slotBits, Math.ceil(Math.log2(full.held * 4))), MOST_SLOT_BITS);
      const outOfSlots = full.next - full.reclaimed === full.segment.slots;
      dataBytes = outOfSlots ? 2 * Math.ceil(full.allocated / full.next) * 2 ** slotBits : 4 * full.dataBytes;
    }
    dataBytes = Math.max(Math.min(Math.max(dataBytes, size * 4), MOST_DATA_BYTES), size, FIRST_DATA_BYTES);
    const allocator = new SegmentAllocator(slotBits, padded(dataBytes), ranked);
    if (ranked) this.#ranked = allocator;
    else this.#plain = allocator;
    this.#allocators.push(allocator);
    this.#prune();
    this.#announce(allocator.segment);
    return allocator;
  }

  #prune(): void {
    this.#allocators = this.#allocators.filter(
      (allocator) => allocator.held > 0 || allocator === this.#plain || allocator === this.#ranked,
    );
  }
}

function stateOf(entry: QueueEntry): number {
  return entry.allocator === undefined ? entry.finalState : entry.allocator.segment.state(entry.number);
}

export function phaseOf(entry: QueueEntry): number {
  return phaseIn(stateOf(entry));
}

/** The place of the thread that has the call, or 0. */
export function holderOf(entry: QueueEntry): number {
  return threadIndexIn(stateOf(entry));
}

/** Stops the call from starting, if it has not. Returns the phase it is left in: Withdrawn, Revoked or Started. */
export function takeBack(entry: QueueEntry): number {
  const segment = entry.allocator?.segment;
  if (segment && !segment.transitionToWithdrawn(entry.number)) {
    segment.transitionToRevoked(entry.number, holderOf(entry));
  }
  return phaseOf(entry);
}
