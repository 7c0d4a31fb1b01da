import { openPort, type Port } from '../platform/index.js';
import { Decoder, Encoder } from '../wire/index.js';
import { channelOf, Frame, type FrameType, type LinkEnd } from '../wire/messages.js';
import { getPump } from './pump.js';
import {
  copyWords,
  createRing,
  FRAME_HEADER_BYTES,
  JUMP,
  LENGTH_SHIFT,
  LONGEST_FRAME_BYTES,
  RingReader,
  RingWriter,
} from './ring.js';
import { copyToBlock, LARGEST_BLOCK_BYTES, releaseBlock } from './shared-blocks.js';

export const FIRST_RING_BYTES = 1 << 16;
const LARGEST_RING_BYTES = 1 << 20;
/** Added to a frame's type when a port message belongs to it. */
const POSTED = 0x100;

interface Posted {
  items?: unknown[];
  bytes?: Uint8Array;
  ring?: SharedArrayBuffer;
}

/** An encoder's contents. */
export type Encoded = Pick<Encoder, 'bytes' | 'words' | 'length' | 'items' | 'transfers'> &
  Partial<Pick<Encoder, 'takeBytes'>>;

/**
 * Must read `input` before it does anything that could receive again. The memory of a frame that is longer than
 * `LONGEST_FRAME_BYTES` is not reused while a `SlicedValue` has it.
 */
export type FrameListener = (type: FrameType, id: number, input: Decoder, items: unknown[] | undefined) => void;

/** An ordered two-way stream of frames between a caller and a thread. Sending never waits and never fails for room. */
export abstract class Link {
  /** The index of the thread at the other end. For a link made by a nested caller, it is set once one has been chosen. */
  peer: number;
  /** Whether calls are pushed over it, as they are over a `MessageLink`, and not claimed from shared memory. */
  readonly carriesCalls: boolean = false;
  /** Whether the other end is in another process. */
  readonly isProcess: boolean = false;
  /** Whether some frames have arrived only in part, and need this thread's event loop for the rest. */
  isBehind = false;
  /** Called by `close`. */
  onClose: (() => void) | undefined;
  /** Whether the memory of a large value goes by port, which saves a copy. */
  protected movesLarge = true;
  readonly #listeners: (FrameListener | undefined)[] = [];

  constructor(peer: number) {
    this.peer = peer;
  }

  /** Sends what `encoder` holds, which must have been committed. */
  abstract send(type: FrameType, id: number, encoder: Encoded): void;
  /** Sends things that only a port can carry. */
  abstract sendItems(type: FrameType, id: number, items: unknown[], transfers?: object[]): void;
  abstract sendEmpty(type: FrameType, id?: number): void;
  /** Makes the other end poll, though no frame has been sent. */
  abstract wakePeer(): void;
  /** Hands the frames that have arrived to their listeners, and says whether there were any. Re-entrant. */
  abstract receive(): boolean;
  abstract isPeerGone(): boolean;
  abstract close(): void;

  /** Frames on a channel that nobody listens to are dropped. */
  listen(channel: number, listener: FrameListener): void {
    this.#listeners[channel] = listener;
  }

  /** Throws a `SerializationError` if `value` cannot cross. */
  sendValue(type: FrameType, id: number, value: unknown, root = 'value'): void {
    const encoder = Encoder.take();
    try {
      encoder.moveLarge = this.movesLarge;
      encoder.toProcess = this.isProcess;
      encoder.isSentOnce = true;
      encoder.value(value, root);
      encoder.commit();
      this.send(type, id, encoder);
    } finally {
      encoder.release();
    }
  }

  sendThrown(type: FrameType, id: number, error: unknown): void {
    const encoder = Encoder.take();
    encoder.toProcess = this.isProcess;
    encoder.thrown(error);
    encoder.commit();
    this.send(type, id, encoder);
    encoder.release();
  }

  /** For a blocked thread: throws if news of this call is waiting for its event loop. */
  requireReachable(_id: number): void {}

  protected dispatch(type: FrameType, id: number, input: Decoder, items: unknown[] | undefined): void {
    this.#listeners[channelOf(type)]?.(type, id, input, items);
  }
}

/** A link in shared memory, where receiving needs no event loop. See README.md. */
export class RingLink extends Link {
  readonly #pump = getPump();
  protected readonly port: Port;
  #writer: RingWriter;
  #reader: RingReader;
  #decoder: Decoder;

  constructor(end: LinkEnd, port = openPort(end.port, () => getPump().wake())) {
    super(end.peer);
    this.port = port;
    this.#writer = new RingWriter(end.outbound);
    this.#reader = new RingReader(end.inbound);
    this.#decoder = new Decoder(end.inbound);
  }

  send(type: FrameType, id: number, encoder: Encoded): void {
    const { length, items } = encoder;
    if (length > LARGEST_BLOCK_BYTES) {
      const bytes = encoder.takeBytes?.() ?? encoder.bytes.slice(0, length);
      return this.#post(type, id, { items, bytes }, [bytes.buffer, ...(encoder.transfers ?? [])]);
    }
    if (length > LONGEST_FRAME_BYTES)
      return this.#post(type, id, { items, bytes: copyToBlock(encoder) }, encoder.transfers);
    const at = this.#reserve(length);
    if (items !== undefined) this.port.post({ items }, encoder.transfers);
    copyWords(encoder, this.#writer.words, at + 2);
    this.#writer.publish(items === undefined ? type : type | POSTED, id, length);
    // A call's outcome comes right after its timing, and one wake-up does for both.
    if (type !== Frame.Timing) this.wakePeer();
  }

  sendItems(type: FrameType, id: number, items: unknown[], transfers?: object[]): void {
    this.#post(type, id, { items }, transfers);
  }

  sendEmpty(type: FrameType, id = 0): void {
    this.#reserve(0);
    this.#writer.publish(type, id, 0);
    this.wakePeer();
  }

  wakePeer(): void {
    this.#pump.table.unpark(this.peer);
  }

  receive(): boolean {
    return this.#reader.hasNews && this.#drain();
  }

  isPeerGone(): boolean {
    return this.port.isPeerGone();
  }

  close(): void {
    this.port.close();
    this.onClose?.();
  }

  protected hasRoom(length: number): boolean {
    return this.#writer.reserve(length) >= 0;
  }

  #drain(): boolean {
    let any = false;
    this.#reader.catchUp();
    for (let at: number; (at = this.#reader.peek()) >= 0; any = true) {
      const header = this.#reader.words[at];
      const id = this.#reader.words[at + 1];
      const length = header >>> LENGTH_SHIFT;
      let posted: Posted | undefined;
      if (header & POSTED) {
        posted = this.port.take()?.message as Posted | undefined;
        // Only in a browser, which will deliver the message and wake the pump.
        if (posted === undefined) break;
      }
      this.#reader.skip(length);
      if (posted?.ring) {
        this.#reader = new RingReader(posted.ring);
        this.#decoder = new Decoder(posted.ring);
        this.#reader.catchUp();
        continue;
      }
      const type = (header & (POSTED - 1)) as FrameType;
      if (posted?.bytes) {
        this.#dispatchLong(type, id, posted.bytes, posted.items);
      } else {
        const start = at * 4 + FRAME_HEADER_BYTES;
        this.#decoder.seek(start, start + length, posted?.items);
        this.dispatch(type, id, this.#decoder, posted?.items);
      }
    }
    this.#reader.release();
    return any;
  }

  #dispatchLong(type: FrameType, id: number, bytes: Uint8Array, items: unknown[] | undefined): void {
    const input = Decoder.over(bytes, items);
    input.release = (): void => releaseBlock(bytes);
    this.dispatch(type, id, input, items);
    input.release?.();
  }

  /** The message goes first, so a reader that sees the frame finds it. */
  #post(type: FrameType, id: number, posted: Posted, transfers?: object[]): void {
    this.#reserve(0);
    this.port.post(posted, transfers);
    this.#writer.publish(type | POSTED, id, 0);
    this.wakePeer();
  }

  #reserve(length: number): number {
    const at = this.#writer.reserve(length);
    if (at >= 0) return at;
    const ring = createRing(Math.min(this.#writer.capacity * 4, LARGEST_RING_BYTES));
    this.port.post({ ring });
    this.#writer.publish(JUMP | POSTED, 0, 0);
    this.#writer = new RingWriter(ring);
    return this.#writer.reserve(length);
  }
}
