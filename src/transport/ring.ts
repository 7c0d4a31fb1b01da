import { setBytes } from '../platform/bytes.js';
import { allocate, atomics } from './atomics.js';

// Words. The two counters count bytes, wrap at 2^32, and have a cache line each.
const WRITTEN = 0;
const READ = 16;
const HEADER_BYTES = 128;

/** A longer frame travels in memory of its own. */
export const LONGEST_FRAME_BYTES = 1 << 17;
export const FRAME_HEADER_BYTES = 8;
/** A frame's first word has its type in the low bits, and its length above them. */
export const LENGTH_SHIFT = 9;
/** Frame types of the ring's own: go on at the start of this ring; go on in the ring that the port brings. */
export const WRAP = 0;
export const JUMP = 1;

export function createRing(capacity: number): SharedArrayBuffer {
  return allocate(HEADER_BYTES + capacity);
}

export function padded(length: number): number {
  return (length + 7) & ~7;
}

/** Encoded bytes, readable to the next multiple of 8. */
export interface Payload {
  readonly words: Int32Array<ArrayBufferLike>;
  readonly length: number;
  /** If it has gaps, `words` lacks some of the bytes, and `copyTo` supplies them. */
  readonly gaps?: unknown;
  copyTo?(to: Uint8Array): void;
}

/** Copies what `encoder` holds to word `at`. */
export function copyWords(encoder: Payload, to: Int32Array<ArrayBufferLike>, at: number): void {
  const from = encoder.words;
  const count = padded(encoder.length) >> 2;
  // Below this, making a view costs more than the loop.
  if (count <= 48) for (let index = 0; index < count; index++) to[at + index] = from[index];
  else if (count <= 2048) to.set(from.subarray(0, count), at);
  else if (encoder.gaps !== undefined) encoder.copyTo?.(bytesOf(to, to.length).subarray(at * 4));
  else setBytes(bytesOf(to, to.length), bytesOf(from, count), at * 4);
}

function bytesOf(words: Int32Array<ArrayBufferLike>, count: number): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset, count * 4);
}

class Ring {
  readonly words: Int32Array<SharedArrayBuffer>;
  readonly capacity: number;

  constructor(buffer: SharedArrayBuffer) {
    this.words = new Int32Array(buffer);
    this.capacity = buffer.byteLength - HEADER_BYTES;
  }

  protected wordAt(position: number): number {
    return (HEADER_BYTES + (position & (this.capacity - 1))) >> 2;
  }

  protected bytesToEnd(position: number): number {
    return this.capacity - (position & (this.capacity - 1));
  }
}

/** The writing end of a ring of frames with one writer and one reader. */
export class RingWriter extends Ring {
  #written = atomics.load(this.words, WRITTEN);
  /** A stale copy, renewed only when the ring looks full, so that the reader keeps its cache line. */
  #read = this.#written;

  /** Makes room for a frame, and returns the word where it goes, or -1. Room for a JUMP always remains. */
  reserve(length: number): number {
    const size = FRAME_HEADER_BYTES + padded(length);
    const toEnd = this.bytesToEnd(this.#written);
    const skipped = size > toEnd ? toEnd : 0;
    const most = this.capacity - FRAME_HEADER_BYTES - skipped - size;
    if (((this.#written - this.#read) | 0) > most) {
      this.#read = atomics.load(this.words, READ);
      if (((this.#written - this.#read) | 0) > most) return -1;
    }
    if (skipped > 0) {
      this.words[this.wordAt(this.#written)] = WRAP;
      this.#written = (this.#written + skipped) | 0;
    }
    return this.wordAt(this.#written);
  }

  /** One store shows the reader the whole frame; a writer that dies before it has written nothing. */
  publish(kind: number, id: number, length: number): void {
    const at = this.wordAt(this.#written);
    this.words[at] = kind | (length << LENGTH_SHIFT);
    this.words[at + 1] = id;
    this.#written = (this.#written + FRAME_HEADER_BYTES + padded(length)) | 0;
    atomics.store(this.words, WRITTEN, this.#written);
  }
}

/** The reading end. */
export class RingReader extends Ring {
  #read = atomics.load(this.words, READ);
  #written = this.#read;

  get hasNews(): boolean {
    return this.#read !== atomics.load(this.words, WRITTEN);
  }

  /** Sets how far `peek` reads. Later frames wait for the next poll, so that a fast writer cannot starve the event loop. */
  catchUp(): void {
    this.#written = atomics.load(this.words, WRITTEN);
  }

  /** The word where the next frame is, or -1. */
  peek(): number {
    if (this.#read === this.#written) return -1;
    const at = this.wordAt(this.#read);
    if (this.words[at] !== WRAP) return at;
    this.#read = (this.#read + this.bytesToEnd(this.#read)) | 0;
    return this.wordAt(this.#read);
  }

  skip(length: number): void {
    this.#read = (this.#read + FRAME_HEADER_BYTES + padded(length)) | 0;
  }

  /** Lets the writer reuse the frames that were skipped. */
  release(): void {
    atomics.store(this.words, READ, this.#read);
  }
}
