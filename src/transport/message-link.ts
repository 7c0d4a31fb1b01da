import { readText, writeText } from '../platform/bytes.js';
import { openPort, type Port } from '../platform/index.js';
import { Decoder } from '../wire/index.js';
import { Frame, type FrameType, type LinkEnd } from '../wire/messages.js';
import { Link, type Encoded } from './link.js';
import { getPump } from './pump.js';
import { copyWords, padded } from './ring.js';

/** A frame is its type, its id, its length and a word of padding, then its bytes. */
const HEADER_WORDS = 4;
const KEPT_WORDS = 1 << 12;
/** A short message goes as a string, which costs a browser half as much as a buffer. */
const LONGEST_TEXT_WORDS = 128;
const SLAB_BYTES = 1 << 14;
/** Bounds one poll, so that a fast writer cannot starve the event loop. Not applied once the writer has exited. */
const MOST_MESSAGES_PER_POLL = 1024;

/** Frames, alone or with the items of the last one. */
type Message = string | ArrayBuffer | [frames: ArrayBuffer, items: unknown[]] | LentFrame;

/** One frame, at the start of memory that its port wants back once the frame has been read. */
export interface LentFrame {
  readonly memory: ArrayBuffer;
  readonly size: number;
  release(): void;
}

/** A message's frames, as they are read. */
export class Batch extends Decoder {
  readonly words = new Int32Array(this.bytes.buffer);
}

/** A link without shared memory: frames travel as messages, so in a browser they arrive only between turns. */
export class MessageLink extends Link {
  override readonly carriesCalls = true;
  /** The frames that have yet to be posted. */
  words = new Int32Array(KEPT_WORDS);
  #used = 0;
  /** A function that closes its worker goes on running, but its result must not follow the news of the thread's end. */
  #hasExited = false;
  readonly #port: Port;
  /** The message that is being read, and where its next frame is. */
  #input: Batch | undefined;
  #items: unknown[] | undefined;
  #at = 0;
  #end = 0;
  /** Strings are unpacked one after another into this. It is never reused, as a pushed call may still point into it. */
  #slab: Batch | undefined;
  #slabUsed = 0;
  #bytes = new Uint8Array(this.words.buffer);

  constructor(end: Pick<LinkEnd, 'peer' | 'port'>, port: Port = openPort(end.port, getPump().serve)) {
    super(end.peer);
    this.#port = port;
  }

  /** Adds a frame to the next message, and returns where in `words` its bytes go. */
  write(type: FrameType, id: number, length = 0): number {
    const at = this.#used;
    this.#used += HEADER_WORDS + (padded(length) >> 2);
    if (this.#used > this.words.length) {
      const written = this.words.subarray(0, at);
      this.use(this.allocate(this.#used + at));
      this.words.set(written);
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
    this.post(used, items, transfers);
  }

  protected post(used: number, items: unknown[] | undefined, transfers: object[]): void {
    if (used <= LONGEST_TEXT_WORDS && items === undefined)
      return this.#port.post(readText(this.#bytes, 0, used * 4, true));
    const { buffer } = this.words;
    const frames = used > KEPT_WORDS && used === this.words.length ? buffer : buffer.slice(0, used * 4);
    if (this.words.length > KEPT_WORDS) this.use(this.allocate(KEPT_WORDS));
    this.#port.post(items ? [frames, items] : frames, [frames, ...transfers]);
  }

  send(type: FrameType, id: number, encoder: Encoded): void {
    if (this.#hasExited) return;
    const at = this.write(type, id, encoder.length);
    copyWords(encoder, this.words, at);
    // A call's outcome comes right after its timing.
    if (type !== Frame.Timing) this.flush(encoder.items, encoder.transfers);
  }

  sendItems(type: FrameType, id: number, items?: unknown[], transfers?: object[]): void {
    this.write(type, id);
    this.flush(items, transfers);
  }

  sendEmpty(type: FrameType, id = 0): void {
    this.sendItems(type, id);
    this.#hasExited ||= type === Frame.Exiting;
  }

  /** A message wakes its receiver by itself. */
  wakePeer(): void {}

  receive(): boolean {
    for (let messages = 0; messages < MOST_MESSAGES_PER_POLL || this.isPeerGone(); messages++) {
      if (this.#input === undefined && !this.#open()) return messages > 0;
      while (this.#input !== undefined) this.#read(this.#input);
    }
    return true;
  }

  isPeerGone(): boolean {
    return this.#port.isPeerGone();
  }

  close(): void {
    this.#port.close();
    this.onClose?.();
  }

  protected allocate(words: number): Int32Array<ArrayBuffer> {
    return new Int32Array(words);
  }

  protected use(words: Int32Array<ArrayBuffer>): void {
    this.words = words;
    this.#bytes = new Uint8Array(this.words.buffer);
  }

  #open(): boolean {
    const message = this.#port.take()?.message as Message | undefined;
    if (message === undefined) return false;
    if (typeof message === 'string') {
      if (this.#slab === undefined || this.#slabUsed + message.length * 2 > SLAB_BYTES) {
        this.#slab = new Batch(new ArrayBuffer(SLAB_BYTES));
        this.#slabUsed = 0;
      }
      this.#input = this.#slab;
      writeText(this.#slab.bytes, this.#slabUsed, message, true);
      this.#at = this.#slabUsed >> 2;
      this.#end = (this.#slabUsed += message.length * 2) >> 2;
      return true;
    }
    if ('memory' in message) {
      this.#input = new Batch(message.memory);
      this.#input.release = message.release;
      this.#at = 0;
      this.#end = message.size >> 2;
      return true;
    }
    const hasItems = Array.isArray(message);
    this.#input = new Batch(hasItems ? message[0] : message);
    this.#items = hasItems ? message[1] : undefined;
    this.#at = 0;
    this.#end = this.#input.words.length;
    return true;
  }

  /** Moves past the frame first, as the listener may receive again. */
  #read(input: Batch): void {
    const { words } = input;
    const at = this.#at;
    const start = (at + HEADER_WORDS) * 4;
    const length = words[at + 2];
    let items: unknown[] | undefined;
    if ((this.#at = (start + padded(length)) >> 2) === this.#end) {
      items = this.#items;
      this.#input = this.#items = undefined;
    }
    input.seek(start, start + length, items);
    this.dispatch(words[at] as FrameType, words[at + 1], input, items);
    input.release?.();
  }
}
