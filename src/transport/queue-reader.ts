import { Heap, type HeapNode } from './heap.js';
import { CallFlag, Field, lapIn, Phase, phaseIn, type CallSlots, type Segment } from './segment.js';

/** Call ids count up and wrap at this. */
export const ID_LIMIT = 1 << 30;

export function isOlder(id: number, otherId: number): boolean {
  return ((id - otherId) & (ID_LIMIT >> 1)) !== 0;
}

/** Walks one caller's segments of one kind, in the order they were filled. */
class Cursor {
  readonly #later: Segment[] = [];
  segment: Segment | undefined;
  number = 0;

  get hasLaterSegment(): boolean {
    return this.#later.length > 0;
  }

  add(segment: Segment): void {
    if (this.segment === undefined) this.segment = segment;
    else this.#later.push(segment);
  }

  /** Moves to the first queued call at or after the cursor, and says whether there is one. */
  seek(): boolean {
    for (let segment = this.segment; segment !== undefined;) {
      const state = segment.state(this.number);
      const lapsAhead = lapIn(state) - segment.lapOf(this.number);
      if (lapsAhead === 0 && phaseIn(state) === Phase.Queued) return true;
      if (lapsAhead >= 0) {
        // Slots are reused oldest first, so nothing a whole lap behind this slot's call is still queued.
        const passed = this.number + Math.max(0, lapsAhead - 1) * segment.slots;
        this.number = Math.max(passed + 1, segment.hint);
      } else if (this.#later.length > 0) {
        // The caller announces a segment only after its last call in the one before.
        this.segment = segment = this.#later.shift();
        this.number = 0;
      } else break;
    }
    return false;
  }
}

interface Ranked extends HeapNode {
  readonly segment: Segment;
  readonly number: number;
  readonly priority: number;
  readonly id: number;
}

function precedes(a: Ranked, b: Ranked): boolean {
  return a.priority === b.priority ? isOlder(a.id, b.id) : a.priority > b.priority;
}

/** Where a thread gets one caller's calls: from its queue in shared memory, or from the messages that it pushes. */
export interface CallSource {
  /** The call that `peek` found. */
  readonly segment: CallSlots;
  readonly number: number;
  readonly priority: number;
  /** Changes whenever a call has been claimed, by any thread. */
  readonly position: number;
  /** Finds the call that should start next, and says whether there is one. */
  peek(): boolean;
  /** Claims the call that `peek` found, unless another thread was quicker. */
  claim(threadIndex: number): boolean;
  /** Whether so many more calls are queued behind that one. True where that cannot be told. */
  hasAtLeast(count: number): boolean;
}

/**
 * A thread's view of one caller's queue. Calls with a priority are sorted in a heap of the thread's own, so nothing
 * shared needs a lock; entries that other threads claimed are dropped as they surface.
 */
export class QueueReader implements CallSource {
  segment!: Segment;
  number = 0;
  priority = 0;
  readonly #plain = new Cursor();
  readonly #ranked = new Cursor();
  readonly #heap = new Heap<Ranked>(precedes);

  get position(): number {
    return this.#plain.number + this.#ranked.number;
  }

  add(segment: Segment): void {
    (segment.ranked ? this.#ranked : this.#plain).add(segment);
  }

  peek(): boolean {
    // Plain calls are read first, so that an urgent call made before the plain one that is found cannot be missed.
    const hasPlain = this.#plain.seek();
    const best = this.#ranked.segment === undefined ? undefined : this.#bestRanked();
    if (best?.priority === 0 && this.#waitsForPlain(best)) return this.#found(this.#plain, 0);
    if (best !== undefined && (best.priority >= 0 || !hasPlain)) return this.#found(best, best.priority);
    return hasPlain && this.#found(this.#plain, 0);
  }

  claim(threadIndex: number): boolean {
    const { segment, number } = this;
    if (!segment.transitionToClaimed(number, threadIndex)) return false;
    if (!segment.ranked) {
      this.#plain.number = number + 1;
      if ((number & 15) === 15) segment.hint = number + 1;
    }
    return true;
  }

  hasAtLeast(count: number): boolean {
    const { segment, number } = this;
    return segment.ranked || this.#plain.hasLaterSegment || segment.isQueued(number + count);
  }

  /**
   * A call that was queued again goes ahead of plain calls, but a pinned one takes its turn by id, so that it passes no
   * broadcast. This looks for plain calls afresh, as both may have only just come.
   */
  #waitsForPlain({ segment, number, id }: Ranked): boolean {
    if ((segment.field(number, Field.Flags) & CallFlag.Pinned) === 0) return false;
    const plain = this.#plain;
    return plain.seek() && isOlder((plain.segment as Segment).field(plain.number, Field.Id), id);
  }

  #found(call: Cursor | Ranked, priority: number): true {
    this.segment = call.segment as Segment;
    this.number = call.number;
    this.priority = priority;
    return true;
  }

  #bestRanked(): Ranked | undefined {
    const heap = this.#heap;
    for (const cursor = this.#ranked; cursor.seek(); cursor.number++) {
      const segment = cursor.segment as Segment;
      const { number } = cursor;
      const entry = {
        segment,
        number,
        priority: segment.priority(number),
        id: segment.field(number, Field.Id),
        heapIndex: -1,
      };
      // Still queued, so the slot was not reused while it was read.
      if (segment.isQueued(number)) heap.add(entry);
    }
    let best: Ranked | undefined;
    while ((best = heap.first) && !best.segment.isQueued(best.number)) heap.remove(best);
    return best;
  }
}
