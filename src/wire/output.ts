import { setBytes, writeText } from '../platform/bytes.js';
import { DOUBLE_BYTES, INT_BYTES, MAX_BYTES } from './format.js';
import { tooLarge } from './refusal.js';
import * as Tag from './tags.js';

/** Takes constant time on a string that the engine stores in single bytes. */
const WIDE = /[\u0100-\uffff]/;

/** Up to this length a loop beats a native call. At most 63, so that the header is one byte. */
const SHORT_TEXT = 32;

/** Large memory that was given up and has not been collected yet. Touching new pages costs more than filling them. */
let spare: WeakRef<Uint8Array<ArrayBuffer>> | undefined;
let spareBytes = 0;

const SHORTEST_GAP = 65_537;

/** Bytes that are counted in the length, and that still lie in their source. */
interface Gap {
  readonly at: number;
  readonly size: number;
  readonly source: string | Uint8Array;
}

/** Writes a number and its tag, and returns how many bytes they took. */
function putNumber(bytes: Uint8Array, view: DataView, at: number, n: number): number {
  if ((n | 0) !== n || (n === 0 && 1 / n < 0)) {
    bytes[at] = Tag.Double;
    view.setFloat64(at + 1, n, true);
    return DOUBLE_BYTES;
  }
  if (n >= 0 && n < 192) {
    bytes[at] = Tag.Small + n;
    return 1;
  }
  bytes[at] = Tag.Int;
  view.setInt32(at + 1, n, true);
  return INT_BYTES;
}

/** A growing run of bytes. */
export class Output {
  bytes: Uint8Array<ArrayBuffer>;
  words: Int32Array<ArrayBuffer>;
  view: DataView;
  /** `bytes.length`, which is quicker to read from here. */
  capacity: number;
  length = 0;
  /** If set, long strings and whole buffers are not copied here, but listed in `gaps` for `copyTo`. That saves a copy. */
  leavesGaps = false;
  gaps: Gap[] | undefined = undefined;

  constructor(capacity: number) {
    this.bytes = new Uint8Array(capacity);
    this.words = new Int32Array(this.bytes.buffer);
    this.view = new DataView(this.bytes.buffer);
    this.capacity = capacity;
  }

  /** Makes room for `size` more bytes, and returns where they start. */
  reserve(size: number): number {
    if (this.length + size > this.capacity) this.grow(this.length + size);
    return this.length;
  }

  grow(needed: number): void {
    if (needed > MAX_BYTES) throw tooLarge('1 GiB for one call or result');
    // The slack saves a second copy for the few bytes that follow a large payload.
    const capacity = Math.min(MAX_BYTES, Math.max(this.capacity * 2, (needed + 4096) & ~7));
    // Small messages leave it alone, or they would keep it from being collected.
    let bytes = needed <= spareBytes && needed * 16 > spareBytes ? spare?.deref() : undefined;
    if (bytes !== undefined) spare = undefined;
    else bytes = new Uint8Array(capacity);
    this.copyAroundGaps(bytes);
    this.use(bytes);
  }

  /** Copies the whole message to the start of `to`. */
  copyTo(to: Uint8Array): void {
    if (to !== this.bytes) this.copyAroundGaps(to);
    for (const { at, size, source } of this.gaps ?? []) {
      if (typeof source === 'string') writeText(to, at, source, size > source.length);
      else setBytes(to, source, at);
    }
  }

  copyAroundGaps(to: Uint8Array): void {
    let start = 0;
    for (const { at, size } of [...(this.gaps ?? []), { at: this.length, size: 0 }]) {
      setBytes(to, this.bytes.subarray(start, at), start);
      start = at + size;
    }
  }

  /** Takes back what was written from `length` on. */
  truncate(length: number): void {
    this.length = length;
    this.gaps = this.gaps?.filter(({ at }) => at < length);
  }

  /** Gives up the memory, which must hold nothing that is still needed. */
  shrink(capacity: number): void {
    spare = new WeakRef(this.bytes);
    spareBytes = this.capacity;
    this.use(new Uint8Array(capacity));
  }

  use(bytes: Uint8Array<ArrayBuffer>): void {
    this.bytes = bytes;
    this.words = new Int32Array(bytes.buffer);
    this.view = new DataView(bytes.buffer);
    this.capacity = bytes.length;
  }

  byte(byte: number): void {
    const at = this.reserve(1);
    this.bytes[at] = byte;
    this.length = at + 1;
  }

  /** 0 to 2^32 - 1, seven bits to a byte. */
  uint(n: number): void {
    let at = this.reserve(5);
    const { bytes } = this;
    for (; n > 127; n >>>= 7) bytes[at++] = n | 128;
    bytes[at] = n;
    this.length = at + 1;
  }

  /** With its tag. Returns whether it took a double. */
  number(n: number): boolean {
    const at = this.reserve(DOUBLE_BYTES);
    const size = putNumber(this.bytes, this.view, at, n);
    this.length = at + size;
    return size === DOUBLE_BYTES;
  }

  string(text: string): void {
    const count = text.length;
    if (count <= SHORT_TEXT) {
      const at = this.reserve(count + 1) + 1;
      const { bytes } = this;
      let bits = 0;
      for (let i = 0; i < count; i++) {
        const unit = text.charCodeAt(i);
        bits |= unit;
        bytes[at + i] = unit;
      }
      if (bits < 256) {
        bytes[at - 1] = count * 2;
        this.length = at + count;
        return;
      }
    }
    this.longString(text);
  }

  longString(text: string): void {
    const wide = WIDE.test(text);
    this.uint(text.length * 2 + (wide ? 1 : 0));
    if (wide) this.align(2);
    const size = wide ? text.length * 2 : text.length;
    const at = this.reserve(size);
    if (this.leavesGaps && size >= SHORTEST_GAP) (this.gaps ??= []).push({ at, size, source: text });
    else writeText(this.bytes, at, text, wide);
    this.length = at + size;
  }

  /** `isSettled` says that nothing will write to the payload before the message is sent. */
  binary(payload: Uint8Array, isSettled = false): void {
    const size = payload.length;
    this.reserve(size + 12);
    this.uint(size);
    this.align(8);
    const at = this.length;
    if (this.leavesGaps && isSettled && size >= SHORTEST_GAP) (this.gaps ??= []).push({ at, size, source: payload });
    else this.bytes.set(payload, at);
    this.length = at + size;
  }

  /** Pads with zeros: what an earlier message left here must not travel. */
  align(size: number): void {
    while (this.length & (size - 1)) this.byte(0);
  }
}
