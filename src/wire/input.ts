import { readText } from '../platform/bytes.js';
import { malformed } from './refusal.js';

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
    return count > 12 ? readText(this.bytes, at, at + count, false) : shortText(this.bytes, at, count);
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

/** Quicker than a native call, up to the length at which V8 would join the parts with a rope. */
function shortText(b: Uint8Array, at: number, count: number): string {
  switch (count) {
    case 0:
      return '';
    case 1:
      return String.fromCharCode(b[at]);
    case 2:
      return String.fromCharCode(b[at], b[at + 1]);
    case 3:
      return String.fromCharCode(b[at], b[at + 1], b[at + 2]);
    case 4:
      return String.fromCharCode(b[at], b[at + 1], b[at + 2], b[at + 3]);
    case 5:
      return String.fromCharCode(b[at], b[at + 1], b[at + 2], b[at + 3], b[at + 4]);
  }
  const head = String.fromCharCode(b[at], b[at + 1], b[at + 2], b[at + 3], b[at + 4], b[at + 5]);
  return count === 6 ? head : head + shortText(b, at + 6, count - 6);
}
