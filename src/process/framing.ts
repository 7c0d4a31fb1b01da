// A `MessageLink`'s messages as a stream of bytes. Its frames carry their own lengths, so they go as they are.
import { isBigEndian } from '../platform/bytes.js';
import type { LentFrame } from '../transport/message-link.js';
import { padded } from '../transport/ring.js';
import { Decoder, Encoder } from '../wire/index.js';
import { Frame, type FrameType } from '../wire/messages.js';
import type { Snapshot } from '../wire/snapshots.js';
import { Spare } from './spare.js';

/** Type, id, length and padding. */
export const HEADER_BYTES = 16;

/** Frames, alone or with the items of the last one. */
export type Message = ArrayBuffer | [frames: ArrayBuffer, items: unknown[]] | LentFrame;

export function encodeFrame(type: FrameType, id: number, value: unknown): Uint8Array {
  const encoder = Encoder.take();
  try {
    encoder.value(value, 'value');
    const frame = new Uint8Array(HEADER_BYTES + padded(encoder.length));
    new Int32Array(frame.buffer).set([type, id, encoder.length]);
    frame.set(encoder.bytes.subarray(0, encoder.length), HEADER_BYTES);
    return frame;
  } finally {
    encoder.release();
  }
}

export function decodeFrame(frame: ArrayBuffer): unknown {
  const decoder = new Decoder(frame);
  decoder.seek(HEADER_BYTES, HEADER_BYTES + new Int32Array(frame)[2], undefined);
  return decoder.value();
}

/** The size of the frame that starts at `at`, with its header. */
export function frameSize(bytes: Buffer, at: number): number {
  return HEADER_BYTES + padded(wordAt(bytes, at + 8));
}

/** The only items that cross to a process are constants. This copies their bytes out of shared memory. */
export function unshare(items: unknown[] | undefined): Snapshot[] | undefined {
  return (items as Snapshot[] | undefined)?.map(({ constantId, bytes, items }) => ({
    constantId,
    bytes: new Uint8Array(bytes),
    items: unshare(items),
  }));
}

/** What goes ahead of `frames` if the last of them has items. Its id is their size. */
export function itemsFrame(frames: Uint8Array, items: unknown[]): Uint8Array {
  return encodeFrame(Frame.Items, frames.byteLength, unshare(items));
}

function wordAt(bytes: Buffer, at: number): number {
  return isBigEndian ? bytes.readInt32BE(at) : bytes.readInt32LE(at);
}

/** Cuts the stream into messages of whole frames. A frame that a dead writer left unfinished is never given out. */
export class MessageReader {
  readonly messages: Message[] = [];
  /** The start of a header that the last chunk ended in. */
  #rest: Buffer | undefined;
  /** What is being collected across chunks: one frame, or all those that `#items` came ahead of. */
  #partial: Buffer<ArrayBuffer> | undefined;
  readonly #spare = new Spare();
  #filled = 0;
  #items: unknown[] | undefined;

  /** Where the next bytes belong, if they are the rest of a frame. Whoever writes there calls `advance`. */
  get gap(): Buffer | undefined {
    return this.#partial?.subarray(this.#filled);
  }

  advance(count: number): void {
    const partial = this.#partial!;
    if ((this.#filled += count) < partial.length) return;
    const items = this.#items;
    this.#partial = this.#items = undefined;
    if (items) this.messages.push([partial.buffer, items]);
    else if (wordAt(partial, 0) !== Frame.Items) {
      const memory = partial.buffer;
      this.messages.push({ memory, size: partial.length, release: () => this.#spare.give(memory) });
    } else {
      this.#items = decodeFrame(partial.buffer) as unknown[];
      this.#collect(wordAt(partial, 4));
    }
  }

  /** Copies what it keeps, so `chunk` may be reused. */
  push(chunk: Buffer): void {
    const bytes = this.#rest ? Buffer.concat([this.#rest, chunk]) : chunk;
    this.#rest = undefined;
    for (let at = 0; at < bytes.length;) {
      if (this.#partial) {
        const count = bytes.copy(this.#partial, this.#filled, at);
        at += count;
        this.advance(count);
      } else if (bytes.length - at < HEADER_BYTES) {
        this.#rest = Buffer.from(bytes.subarray(at));
        return;
      } else at = this.#takeWhole(bytes, at);
    }
  }

  /** Makes one message of the whole frames from `start` on, and returns where they end. */
  #takeWhole(bytes: Buffer, start: number): number {
    let end = start;
    while (bytes.length - end >= HEADER_BYTES) {
      const size = frameSize(bytes, end);
      if (end + size > bytes.length || wordAt(bytes, end) === Frame.Items) {
        this.#collect(size);
        break;
      }
      end += size;
    }
    const { buffer, byteOffset } = bytes as Buffer<ArrayBuffer>;
    if (end > start) this.messages.push(buffer.slice(byteOffset + start, byteOffset + end));
    return end;
  }

  #collect(size: number): void {
    this.#partial = this.#items ? Buffer.allocUnsafeSlow(size) : Buffer.from(this.#spare.take(size), 0, size);
    this.#filled = 0;
  }
}
