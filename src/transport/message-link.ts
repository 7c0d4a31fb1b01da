import { openPort, type Port } from '../platform/index.js';
import { Decoder } from '../wire/index.js';
import { Frame, type FrameType, type LinkEnd } from '../wire/messages.js';
import { Link, type Encoded, type FrameHandler } from './link.js';
import { getPump } from './pump.js';
import { copyWords, padded } from './ring.js';

/** A frame is its type, its id, its length and a word to spare, then its bytes. */
const HEADER_WORDS = 4;
const KEPT_WORDS = 1 << 12;
/** Moving a buffer costs more than copying a small one. */
const LONGEST_COPY_WORDS = 1 << 10;

/** Frames, alone or with the items of the last one. */
type Message = ArrayBuffer | [frames: ArrayBuffer, items: unknown[]];

/** A message's frames, as they are read. */
export class Batch extends Decoder {
  readonly words = new Int32Array(this.bytes.buffer);
}

/** Stands in for the shared queue at one end of a link, by watching the frames that pass. */
export interface Tap {
  /** Returns true for a frame that is for the tap alone. */
  onReceive(type: FrameType, id: number, input: Batch): boolean;
  /** Comes before the frame is written. */
  onSend?(type: FrameType, id: number): void;
}

/** A link without shared memory: frames travel as messages, so in a browser they arrive only between turns. */
export class MessageLink extends Link {
  tap: Tap | undefined;
  /** The frames that have yet to be posted. */
  words = new Int32Array(KEPT_WORDS);
  #used = 0;
  readonly #port: Port;
  /** The message that is being read, and where its next frame is. */
  #input: Batch | undefined;
  #items: unknown[] | undefined;
  #at = 0;

  constructor(end: LinkEnd) {
    super(end.peer);
    this.#port = openPort(end.port, getPump().serve);
  }

  /** Adds a frame to the next message, and returns where in `words` its bytes go. */
  write(type: FrameType, id: number, length = 0): number {
    const at = this.#used;
    this.#used += HEADER_WORDS + (padded(length) >> 2);
    if (this.#used > this.words.length) {
      const written = this.words.subarray(0, at);
      (this.words = new Int32Array(this.#used + at)).set(written);
    }
    this.words[at] = type;
    this.words[at + 1] = id;
    this.words[at + 2] = length;
    return at + HEADER_WORDS;
  }

  /** Posts what has been written, if anything has. */
  flush(items?: unknown[], transfers: object[] = []): void {
    const used = this.#used;
    if (used === 0) return;
    this.#used = 0;
    const { buffer } = this.words;
    const frames = used > KEPT_WORDS && used === this.words.length ? buffer : buffer.slice(0, used * 4);
    if (this.words.length > KEPT_WORDS) this.words = new Int32Array(KEPT_WORDS);
    const moved = used > LONGEST_COPY_WORDS ? [frames, ...transfers] : transfers;
    this.#port.post(items ? [frames, items] : frames, moved.length > 0 ? moved : undefined);
  }

  send(type: FrameType, id: number, encoder: Encoded): void {
    this.tap?.onSend?.(type, id);
    const at = this.write(type, id, encoder.length);
    copyWords(encoder, this.words, at);
    // A call's outcome comes right after its timing.
    if (type !== Frame.Timing) this.flush(encoder.items, encoder.transfers);
  }

  sendItems(type: FrameType, id: number, items?: unknown[], transfers?: object[]): void {
    this.tap?.onSend?.(type, id);
    this.write(type, id);
    this.flush(items, transfers);
  }

  sendEmpty(type: FrameType, id = 0): void {
    this.sendItems(type, id);
  }

  /** A message wakes its receiver by itself. */
  ring(): void {}

  receive(handler: FrameHandler): boolean {
    // A reader that chased a fast writer would never return.
    for (let messages = 0; messages < 1024; messages++) {
      if (this.#input === undefined && !this.#open()) return messages > 0;
      while (this.#input !== undefined) this.#read(this.#input, handler);
    }
    return true;
  }

  isPeerGone(): boolean {
    return this.#port.isPeerGone();
  }

  close(): void {
    this.#port.close();
  }

  #open(): boolean {
    const message = this.#port.take()?.message as Message | undefined;
    if (message === undefined) return false;
    const hasItems = Array.isArray(message);
    this.#input = new Batch(hasItems ? message[0] : message);
    this.#items = hasItems ? message[1] : undefined;
    this.#at = 0;
    return true;
  }

  /** Moves past the frame first, as the handler may receive again. */
  #read(input: Batch, handler: FrameHandler): void {
    const { words } = input;
    const at = this.#at;
    const start = (at + HEADER_WORDS) * 4;
    const length = words[at + 2];
    let items: unknown[] | undefined;
    if ((this.#at = (start + padded(length)) >> 2) === words.length) {
      items = this.#items;
      this.#input = this.#items = undefined;
    }
    input.seek(start, start + length, items);
    const type = words[at] as FrameType;
    if (!this.tap?.onReceive(type, words[at + 1], input)) handler.onFrame(type, words[at + 1], input, items);
  }
}
