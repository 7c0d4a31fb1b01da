import { InvalidOperationError } from '../errors.js';
import { allocate, atomics } from './atomics.js';

/** Places on the board. Place 0 holds the counters of identities and deaths. */
export const PLACES = 1024;

// A place is one cache line.
const STRIDE = 16;
const BELL = 0;
const IDENTITY = 1;
const PARENT = 2;
const DEATHS = 3;

const AWAKE = 0;
const ASLEEP = 1;

/** The place of the thread with this identity. */
export function placeOf(identity: number): number {
  return identity & (PLACES - 1);
}

/**
 * One piece of shared memory for a thread and all threads started from it. Each has a place with the one word it
 * ever sleeps on, its bell, and an identity that tells it from later threads in the same place. See README.md.
 */
export class Board {
  readonly buffer: ArrayBufferLike;
  readonly #words: Int32Array<ArrayBufferLike>;

  constructor(buffer?: ArrayBufferLike) {
    this.buffer = buffer ?? allocate(PLACES * STRIDE * 4);
    this.#words = new Int32Array(this.buffer);
  }

  /** Takes a free place for a thread started by `parent`, and returns that thread's identity: a positive int32. */
  enrol(parent: number): number {
    const words = this.#words;
    const serial = atomics.add(words, 0, 1) & 0x1fffff;
    for (let place = 1; place < PLACES; place++) {
      const identity = serial * PLACES + place;
      if (atomics.compareExchange(words, place * STRIDE + IDENTITY, 0, identity) !== 0) continue;
      atomics.store(words, place * STRIDE + PARENT, parent);
      return identity;
    }
    throw new InvalidOperationError(
      `offthread runs at most ${PLACES - 2} threads at once. Close pools you are done with.`,
    );
  }

  /** Frees the place of a thread that has ended, and of those it started, which ended with it. */
  strike(identity: number): void {
    const words = this.#words;
    if (!this.isAlive(identity)) return;
    atomics.store(words, placeOf(identity) * STRIDE + PARENT, 0);
    atomics.store(words, placeOf(identity) * STRIDE + IDENTITY, 0);
    atomics.add(words, DEATHS, 1);
    for (let at = STRIDE; at < words.length; at += STRIDE) {
      const other = atomics.load(words, at + IDENTITY);
      if (other === 0) continue;
      if (atomics.load(words, at + PARENT) === identity) this.strike(other);
      // The dead thread may have been halfway through ringing this bell, or may hold a mutex that its owner awaits.
      atomics.store(words, at + BELL, AWAKE);
      atomics.notify(words, at + BELL);
    }
  }

  /** Changes each time a thread is struck. */
  get deaths(): number {
    return atomics.load(this.#words, DEATHS);
  }

  /** The identity of the thread that started this one; 0 if none did, or if it has ended. */
  parentOf(identity: number): number {
    return this.isAlive(identity) ? atomics.load(this.#words, placeOf(identity) * STRIDE + PARENT) : 0;
  }

  isAlive(identity: number): boolean {
    return atomics.load(this.#words, placeOf(identity) * STRIDE + IDENTITY) === identity;
  }

  /** Makes the thread in `place` look at everything it waits for. Only a sleeper costs a system call. */
  ring(place: number): void {
    const words = this.#words;
    const bell = place * STRIDE;
    if (atomics.load(words, bell) === ASLEEP && atomics.exchange(words, bell, AWAKE) === ASLEEP) {
      atomics.notify(words, bell);
    }
  }

  /** The sleeper must look for work once more after this, and only then call `sleep` or `sleepAsync`. */
  announceSleep(place: number): void {
    atomics.store(this.#words, place * STRIDE, ASLEEP);
  }

  announceAwake(place: number): void {
    atomics.store(this.#words, place * STRIDE, AWAKE);
  }

  wasRung(place: number): boolean {
    return atomics.load(this.#words, place * STRIDE) === AWAKE;
  }

  sleep(place: number, timeoutMs: number): void {
    atomics.wait(this.#words, place * STRIDE, ASLEEP, timeoutMs);
  }

  /** `undefined` means that the bell has been rung already. */
  sleepAsync(place: number): Promise<unknown> | undefined {
    const wait = atomics.waitAsync(this.#words, place * STRIDE, ASLEEP);
    return wait.async ? wait.value : undefined;
  }
}
