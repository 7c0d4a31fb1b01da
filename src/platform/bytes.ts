// The fastest way each runtime has to move text and bytes. Found by trying, so one file serves them all.
import { getBuiltinModule } from './reflection.js';

type Write = (this: Uint8Array, text: string, at: number, size: number) => number;
type Slice = (this: Uint8Array, start: number, end: number) => string;
type NativeText = Record<'latin1Write' | 'ucs2Write', Write> & Record<'latin1Slice' | 'ucs2Slice', Slice>;

const NodeBuffer = /* @__PURE__ */ (() => globalThis.Buffer as typeof Buffer | undefined)();
const native = /* @__PURE__ */ findNativeText();

export const isBigEndian = /* @__PURE__ */ (() => new Uint8Array(Uint16Array.of(1).buffer)[0] === 0)();

/** Buffer's undocumented methods, if they work on a plain Uint8Array and keep a lone surrogate. */
function findNativeText(): NativeText | undefined {
  // A page's Buffer is a polyfill at best.
  if (globalThis.process === undefined) return undefined;
  try {
    const { latin1Write, ucs2Write, latin1Slice, ucs2Slice } = NodeBuffer!.prototype as NativeText;
    const probe = new Uint8Array(6);
    latin1Write.call(probe, '\x80', 1, 1);
    ucs2Write.call(probe, '\ufeff\ud800', 2, 4);
    const works = latin1Slice.call(probe, 1, 2) + ucs2Slice.call(probe, 2, 6) === '\x80\ufeff\ud800';
    return works ? { latin1Write, ucs2Write, latin1Slice, ucs2Slice } : undefined;
  } catch {
    return undefined;
  }
}

/** Writes one byte for each code unit, or two (little-endian) if `wide`. */
export function writeText(bytes: Uint8Array, at: number, text: string, wide: boolean): void {
  const { length } = text;
  if (native !== undefined && length > 24) {
    if (wide) native.ucs2Write.call(bytes, text, at, length * 2);
    else native.latin1Write.call(bytes, text, at, length);
    return;
  }
  for (let i = 0; i < length; i++) {
    const unit = text.charCodeAt(i);
    bytes[at++] = unit;
    if (wide) bytes[at++] = unit >> 8;
  }
}

export function readText(bytes: Uint8Array, at: number, end: number, wide: boolean): string {
  if (native !== undefined) {
    return wide ? native.ucs2Slice.call(bytes, at, end) : native.latin1Slice.call(bytes, at, end);
  }
  // TextDecoder will not do: it refuses shared memory, mends lone surrogates and has no true Latin-1.
  let text = '';
  while (at < end) {
    const stop = Math.min(end, at + 8192);
    const part = bytes.subarray(at, stop);
    const units = wide ? new Uint16Array(part.length >> 1).map((_, i) => part[i * 2] | (part[i * 2 + 1] << 8)) : part;
    text += String.fromCharCode.apply(null, units as unknown as number[]);
    at = stop;
  }
  return text;
}

/** Like `to.set(from, at)`. With shared memory on either side `set` goes word by word, and `fill` is twice as fast. */
export function setBytes(to: Uint8Array, from: Uint8Array, at: number): void {
  if (native && from.length >= 1024) NodeBuffer!.prototype.fill.call(to, from, at, at + from.length);
  else to.set(from, at);
}

/** A new ArrayBuffer that holds exactly these bytes. */
export function copyBytes(bytes: Uint8Array): ArrayBuffer {
  const { length } = bytes;
  const copy = NodeBuffer && length >= 32_768 ? NodeBuffer.allocUnsafeSlow(length) : new Uint8Array(length);
  setBytes(copy, bytes, 0);
  return copy.buffer as ArrayBuffer;
}

export function isBuffer(value: unknown): boolean {
  return NodeBuffer !== undefined && NodeBuffer.isBuffer(value);
}

/** A Buffer over that memory, or a Uint8Array in a runtime that has no Buffer. */
export function bufferOver(memory: ArrayBufferLike, offset: number, length: number | undefined): Uint8Array {
  return NodeBuffer ? NodeBuffer.from(memory, offset, length) : new Uint8Array(memory, offset, length);
}

type Pins = { isMarkedAsUntransferable?(value: object): boolean };
let threads: Pins | undefined;

const WASM_PAGE = 65_536;

/** Whether Node will not detach it: it is Node's Buffer pool, or a `WebAssembly.Memory`'s buffer. */
export function isPinned(memory: object): boolean {
  if (globalThis.process === undefined) return false;
  threads ??= getBuiltinModule?.('node:worker_threads') as Pins | undefined;
  if (threads === undefined) return false;
  if (threads.isMarkedAsUntransferable?.(memory)) return true;
  const { byteLength } = memory as ArrayBuffer;
  if (!(byteLength > 0 && byteLength % WASM_PAGE === 0)) return false;
  // No property tells. Node objects to a duplicate only if it could have moved it, and moves nothing either way.
  try {
    structuredClone(0, { transfer: [memory, memory] as ArrayBuffer[] });
    return true;
  } catch (error) {
    return !/duplicate/.test((error as Error).message);
  }
}
