import { copyWords, padded, type Payload } from './ring.js';
import { SegmentAllocator, type QueueEntry } from './segment-allocator.js';
import { Field, INTERNED_SHIFT, Phase, phaseIn, threadIndexIn, type Segment } from './segment.js';

const FIRST_SLOT_BITS = 10;
const MOST_SLOT_BITS = 16;
const FIRST_DATA_BYTES = 1 << 16;
/** Unless one call needs more. */
const MOST_DATA_BYTES = 1 << 26;

/** A caller's side of its queue. When a segment is full it opens another, so every call is in shared memory at once. */
export class QueueWriter<Entry extends QueueEntry> {
  /** Oldest first. A thread that links later needs all of them. */
  #allocators: SegmentAllocator[] = [];
  /** The segments being filled: one for calls that start in order, and one for calls that threads sort by priority. */
  #plain: SegmentAllocator | undefined;
  #ranked: SegmentAllocator | undefined;
  /** Running calls whose slots have been reused, in no order. */
  readonly #slotless: Entry[] = [];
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

  /** The calls that threads have claimed. Each slot names its thread, so this holds whatever the order of the claims. */
  claimed(): Entry[] {
    const entries = [...this.#slotless];
    for (const allocator of this.#allocators) {
      for (const entry of allocator.before(allocator.segment.claimLimit)) {
        if (holderOf(entry) !== 0) entries.push(entry as Entry);
      }
    }
    return entries;
  }

  /** A call that no thread has claimed, from the oldest segment that has one. */
  firstQueued(): Entry | undefined {
    for (const allocator of this.#allocators) {
      for (const entry of allocator.before(Infinity)) if (phaseOf(entry) === Phase.Queued) return entry as Entry;
    }
    return undefined;
  }

  push(
    entry: QueueEntry,
    target: number,
    flags: number,
    payload: Payload,
    internedIds: readonly number[] | undefined,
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
    segment.publish(number);
  }

  /** Queues again a call that was taken back. Unless it is pinned, it goes ahead of plain calls. */
  requeue(entry: QueueEntry, moreFlags: number, to: QueueWriter<Entry> = this): void {
    const { segment } = entry.allocator as SegmentAllocator;
    const field = (index: number): number => segment.field(entry.number, index);
    const [target, flags, start, length] = [Field.Target, Field.Flags, Field.Start, Field.Length].map(field);
    const words = segment.words.slice(start >> 2, (start + padded(length)) >> 2);
    const internedIds = [...segment.internedIds(entry.number)];
    this.release(entry);
    const allFlags = (flags & ((1 << INTERNED_SHIFT) - 1)) | moreFlags;
    to.push(entry, target, allFlags, { words, length }, internedIds, true);
  }

  /** No thread will look at the call's slot again. */
  release(entry: QueueEntry): void {
    const { allocator } = entry;
    if (allocator === undefined) return entry.finalState === 0 ? undefined : this.#removeSlotless(entry);
    allocator.drop(entry);
    if (allocator.held === 0 && allocator !== this.#plain && allocator !== this.#ranked) this.#prune();
  }

  /** Goes on in new, small segments. The old ones are dropped once their calls have left them. */
  shrink(): void {
    if (this.#plain) this.#open(false, 0, undefined);
    if (this.#ranked) this.#open(true, 0, undefined);
  }

  #open(ranked: boolean, size: number, full: SegmentAllocator | undefined): SegmentAllocator {
    let slotBits = FIRST_SLOT_BITS;
    let dataBytes = FIRST_DATA_BYTES;
    if (full !== undefined) {
      // Sized by the calls that wait, not by the old size: one low-priority call can keep a nearly empty segment from reuse.
      slotBits = Math.min(Math.max(slotBits, Math.ceil(Math.log2(full.held * 4))), MOST_SLOT_BITS);
      const outOfSlots = full.next - full.reclaimed === full.segment.slots;
      dataBytes = outOfSlots ? 2 * Math.ceil(full.allocated / full.next) * 2 ** slotBits : 4 * full.dataBytes;
    }
    dataBytes = Math.max(Math.min(Math.max(dataBytes, size * 4), MOST_DATA_BYTES), size, FIRST_DATA_BYTES);
    const allocator = new SegmentAllocator(slotBits, padded(dataBytes), ranked, this.#slotless);
    if (ranked) this.#ranked = allocator;
    else this.#plain = allocator;
    this.#allocators.push(allocator);
    this.#prune();
    this.#announce(allocator.segment);
    return allocator;
  }

  #removeSlotless(entry: QueueEntry): void {
    const last = this.#slotless.pop() as Entry;
    if (last !== entry) this.#slotless[(last.number = entry.number)] = last;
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

/** The index of the thread that has the call, or 0. */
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
