import { readText } from '../platform/bytes.js';
import { malformed } from './refusal.js';

/** A short string whose hash comes up twice is kept and used again, which spares the collector its copies. */
const LONGEST_REPEATED = 32;
const REPEATED_WORDS = LONGEST_REPEATED / 4;
const REPEATED_BITS = 12;
const hashes = /* @__PURE__ */ new Int32Array(1 << REPEATED_BITS);
const repeatedWords = /* @__PURE__ */ new Int32Array(REPEATED_WORDS << REPEATED_BITS);
const repeated = /* @__PURE__ */ (() => new Array<string>(1 << REPEATED_BITS).fill(''))();

function mix(hash: number, word: number): number {
  return Math.imul((hash << 5) ^ (hash >>> 27) ^ word, 0x9e3779b1 | 0);
}

/** Reads what `Output` wrote, and never past `end`. */
export class Input {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  start = 0;
  at = 0;
  end = 0;

  constructor(buffer: ArrayBufferLike) {
    this.bytes = new Uint8Array(buffer);
    this.view = new DataView(buffer);
  }

  /** Steps over `size` bytes, and returns where they start. */
  skip(size: number): number {
    const { at } = this;
    if (size > this.end - at) throw malformed();
    this.at = at + size;
    return at;
  }

  byte(): number {
    return this.bytes[this.skip(1)];
  }

  /** Steps over the next byte if it is this one. */
  accept(byte: number): boolean {
    if (this.byte() === byte) return true;
    this.at--;
    return false;
  }

  uint(): number {
    let byte = this.byte();
    if (byte < 128) return byte;
    let n = byte & 127;
    for (let shift = 7; byte > 127; shift += 7) {
      byte = this.byte();
      if (shift === 28 && byte > 15) throw malformed();
      n |= (byte & 127) << shift;
    }
    return n >>> 0;
  }

  string(): string {
    const header = this.uint();
    const count = header >>> 1;
    if (header & 1) {
      this.align(2);
      return readText(this.bytes, this.skip(count * 2), this.at, true);
    }
    const at = this.skip(count);
    if (count < 2 || count > LONGEST_REPEATED) return latin1(this.bytes, at, count);

    const { bytes, view } = this;
    const last = at + count - 4;
    const first = count < 4 ? bytes[at] | (bytes[at + 1] << 8) | (bytes[last + 3] << 16) : view.getInt32(at, true);
    let hash = first;
    if (count > 4) hash = mix(mix(hash, view.getInt32((at + last) >> 1, true)), view.getInt32(last, true));
    hash = mix(hash, count);
    const slot = hash >>> (32 - REPEATED_BITS);
    if (hashes[slot] !== hash) {
      hashes[slot] = hash;
      return latin1(this.bytes, at, count);
    }
    // Bytes are quicker to compare than a string's characters. The last word may overlap the one before it.
    const known = repeated[slot];
    const base = slot * REPEATED_WORDS;
    let isSame = known.length === count;
    for (let i = 0; i < count; i += 4) {
      const word = count < 4 ? first : view.getInt32(Math.min(at + i, last), true);
      if (repeatedWords[base + (i >> 2)] === word) continue;
      repeatedWords[base + (i >> 2)] = word;
      isSame = false;
    }
    if (isSame) return known;
    return (repeated[slot] = latin1(bytes, at, count));
  }

  /** A view of the source: copy it. */
  binary(): Uint8Array {
    const size = this.uint();
    this.align(8);
    return this.bytes.subarray(this.skip(size), this.at);
  }

  align(size: number): void {
    this.skip((this.start - this.at) & (size - 1));
  }
}

/** Up to this length, `fromCharCode` is quicker than a native call. */
const SHORT_TEXT = 24;
/** A list for each length, so that making a string allocates nothing else. */
const codeLists: number[][] = [];

function latin1(bytes: Uint8Array, at: number, count: number): string {
  if (count === 1) return String.fromCharCode(bytes[at]);
  if (count > SHORT_TEXT) return readText(bytes, at, at + count, false);
  const codes = (codeLists[count] ??= Array.from({ length: count }, () => 0));
  for (let i = 0; i < count; i++) codes[i] = bytes[at + i];
  return String.fromCharCode.apply(null, codes);
}
