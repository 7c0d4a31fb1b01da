import { InvalidOperationError } from '../errors.js';
import { allocate, atomics } from './atomics.js';

/** A thread's index is its row. Row 0 holds the counters of identities and deaths. */
export const TABLE_ROWS = 1024;

// A row is one cache line.
const STRIDE = 16;
const PARK_WORD = 0;
const IDENTITY = 1;
const PARENT = 2;
const DEATHS = 3;

const AWAKE = 0;
const ASLEEP = 1;

/** An identity is a serial number above a thread index. */
export function threadIndexOf(identity: number): number {
  return identity & (TABLE_ROWS - 1);
}

/**
 * One piece of shared memory for a thread and all threads started from it. Each has a row with its park word, the
 * only word that it ever sleeps on, and an identity that tells it from later threads with the same index. See README.md.
 */
export class ThreadTable {
  readonly buffer: ArrayBufferLike;
  readonly #words: Int32Array<ArrayBufferLike>;

  constructor(buffer?: ArrayBufferLike) {
    this.buffer = buffer ?? allocate(TABLE_ROWS * STRIDE * 4);
    this.#words = new Int32Array(this.buffer);
  }

  /** Takes a free row for a thread started by `parent`, and returns that thread's identity: a positive int32. */
  register(parent: number): number {
    const words = this.#words;
    const serial = atomics.add(words, 0, 1) & 0x1fffff;
    for (let threadIndex = 1; threadIndex < TABLE_ROWS; threadIndex++) {
      const identity = serial * TABLE_ROWS + threadIndex;
      if (atomics.compareExchange(words, threadIndex * STRIDE + IDENTITY, 0, identity) !== 0) continue;
      atomics.store(words, threadIndex * STRIDE + PARENT, parent);
      return identity;
    }
    throw new InvalidOperationError(
      `offthread runs at most ${TABLE_ROWS - 2} threads at once. Close pools you are done with.`,
    );
  }

  /** Frees the row of a thread that has ended, and of those it started, which ended with it. */
  deregister(identity: number): void {
    const words = this.#words;
    if (!this.isAlive(identity)) return;
    atomics.store(words, threadIndexOf(identity) * STRIDE + PARENT, 0);
    atomics.store(words, threadIndexOf(identity) * STRIDE + IDENTITY, 0);
    atomics.add(words, DEATHS, 1);
    for (let at = STRIDE; at < words.length; at += STRIDE) {
      const other = atomics.load(words, at + IDENTITY);
      if (other === 0) continue;
      if (atomics.load(words, at + PARENT) === identity) this.deregister(other);
      // The dead thread may have been halfway through unparking this one, or may hold a mutex that this one waits for.
      atomics.store(words, at + PARK_WORD, AWAKE);
      atomics.notify(words, at + PARK_WORD);
    }
  }

  /** Changes each time a thread is deregistered. */
  get deaths(): number {
    return atomics.load(this.#words, DEATHS);
  }

  /** The identity of the thread that started this one; 0 if none did, or if it has ended. */
  parentOf(identity: number): number {
    return this.isAlive(identity) ? atomics.load(this.#words, threadIndexOf(identity) * STRIDE + PARENT) : 0;
  }

  /** The identity of the thread with this index, or 0. */
  identityAt(threadIndex: number): number {
    return atomics.load(this.#words, threadIndex * STRIDE + IDENTITY);
  }

  isAlive(identity: number): boolean {
    return atomics.load(this.#words, threadIndexOf(identity) * STRIDE + IDENTITY) === identity;
  }

  /** Makes the thread look at everything it waits for. Only one that is asleep costs a system call. */
  unpark(threadIndex: number): void {
    const words = this.#words;
    const at = threadIndex * STRIDE;
    if (atomics.load(words, at) === ASLEEP && atomics.exchange(words, at, AWAKE) === ASLEEP) {
      atomics.notify(words, at);
    }
  }

  /** The thread must poll once more after this, and only then call `park` or `parkAsync`, or it could miss a wake-up. */
  prepareToPark(threadIndex: number): void {
    atomics.store(this.#words, threadIndex * STRIDE, ASLEEP);
  }

  cancelPark(threadIndex: number): void {
    atomics.store(this.#words, threadIndex * STRIDE, AWAKE);
  }

  wasUnparked(threadIndex: number): boolean {
    return atomics.load(this.#words, threadIndex * STRIDE) === AWAKE;
  }

  park(threadIndex: number, timeoutMs: number): void {
    atomics.wait(this.#words, threadIndex * STRIDE, ASLEEP, timeoutMs);
  }

  /** `undefined` means that the thread has been unparked already. */
  parkAsync(threadIndex: number): Promise<unknown> | undefined {
    const wait = atomics.waitAsync(this.#words, threadIndex * STRIDE, ASLEEP);
    return wait.async ? wait.value : undefined;
  }
}
