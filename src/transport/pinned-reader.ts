import { isOlder, QueueReader, type CallSource } from './queue-reader.js';
import { Field, type Segment } from './segment.js';

/** Whether the call that `a` has found starts before the one that `b` has: by priority, then in call order. */
export function startsBefore(a: QueueReader, b: QueueReader): boolean {
  if (a.priority !== b.priority) return a.priority > b.priority;
  return isOlder(a.segment.field(a.number, Field.Id), b.segment.field(b.number, Field.Id));
}

/** Reads the queue that all threads share and the one that is pinned to this thread as if they were one. */
export class PinnedReader implements CallSource {
  segment!: Segment;
  number = 0;
  priority = 0;
  readonly pinned = new QueueReader();
  readonly #shared: QueueReader;
  #first: QueueReader;

  constructor(shared: QueueReader) {
    this.#first = this.#shared = shared;
  }

  get position(): number {
    return this.#shared.position + this.pinned.position;
  }

  peek(): boolean {
    const { pinned } = this;
    // The shared queue is read first, so that a broadcast made before the call that is found cannot be missed.
    const hasShared = this.#shared.peek();
    const isPinned = pinned.peek() && (!hasShared || startsBefore(pinned, this.#shared));
    if (!isPinned && !hasShared) return false;
    const first = (this.#first = isPinned ? pinned : this.#shared);
    this.segment = first.segment;
    this.number = first.number;
    this.priority = first.priority;
    return true;
  }

  /** No other thread could take a pinned call, so one is always worth this thread's while. */
  hasAtLeast(count: number): boolean {
    return this.pinned.peek() || this.#shared.hasAtLeast(count);
  }

  claim(threadIndex: number): boolean {
    return this.#first.claim(threadIndex);
  }
}
