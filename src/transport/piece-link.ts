import { NotSupportedError } from '../errors.js';
import { canBlock } from '../platform/index.js';
import { Decoder } from '../wire/index.js';
import { Channel, channelOf, Frame, type FrameType, type LinkEnd } from '../wire/messages.js';
import { RingLink, type Encoded } from './link.js';
import { padded, type Payload } from './ring.js';

const PIECE_BYTES = 1 << 14;
/** Kept free in the ring, for the empty piece that asks the reader to say when it has made room. */
const SPARE_BYTES = 16;
const NOTHING: Encoded = /* @__PURE__ */ (() => ({ length: 0, words: new Int32Array() }) as Encoded)();

/** A frame that waits for its items, or for an earlier frame about the same thing. */
interface Deferred {
  readonly type: FrameType;
  readonly id: number;
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly hasItems: boolean;
}

/**
 * A link for browsers, where a port delivers nothing to a thread that is blocked or busy. To such a thread, all bytes
 * go through the ring, in pieces if need be, and a frame that needs the port holds up no frame about something else.
 */
export class PieceLink extends RingLink {
  /** Frames for which the ring has had no room, from `#next` on. */
  #backlog: [FrameType, number, Payload][] = [];
  #next = 0;
  #hasAskedForRoom = false;
  readonly #isCutting: boolean;
  /** A function that closes its worker goes on running, but its result must not follow the news of the thread's end. */
  #hasExited = false;

  #pieces: Uint8Array[] = [];
  #expectsItems = false;
  #owesWakeUp = false;
  readonly #deferred: Deferred[] = [];

  constructor(end: LinkEnd) {
    super(end);
    this.#isCutting = end.canPeerBlock;
    this.movesLarge = !end.canPeerBlock;
  }

  override send(type: FrameType, id: number, encoder: Encoded): void {
    if (this.#hasExited) return;
    this.#hasExited = type === Frame.Exiting;
    const { length, items } = encoder;
    const isPlain = items === undefined && length <= PIECE_BYTES && this.#backlog.length === 0;
    if (!this.#isCutting || (isPlain && this.hasRoom(length + SPARE_BYTES))) return super.send(type, id, encoder);
    if (items !== undefined) {
      this.port.post(items, encoder.transfers);
      this.#backlog.push([Frame.Items, 0, NOTHING]);
    }
    const words = encoder.words.slice(0, padded(length) >> 2);
    let at = 0;
    for (; length - at > PIECE_BYTES; at += PIECE_BYTES) {
      this.#backlog.push([Frame.Piece, 0, { words: words.subarray(at >> 2), length: PIECE_BYTES }]);
    }
    this.#backlog.push([type, id, { words: words.subarray(at >> 2), length: length - at }]);
    this.#flush();
  }

  override sendItems(type: FrameType, id: number, items: unknown[], transfers?: object[]): void {
    if (this.#isCutting) this.send(type, id, { ...NOTHING, items, transfers });
    else super.sendItems(type, id, items, transfers);
  }

  override sendEmpty(type: FrameType, id = 0): void {
    this.send(type, id, NOTHING);
  }

  override receive(): boolean {
    let any = this.#backlog.length > 0 && this.#flush();
    any = super.receive() || any;
    if (this.#owesWakeUp) {
      this.#owesWakeUp = false;
      this.wakePeer();
    }
    return (this.isBehind && this.#deliverDeferred()) || any;
  }

  override requireReachable(id: number): void {
    if (!this.#deferred.some((frame) => frame.id === id && channelOf(frame.type) === Channel.Call)) return;
    throw new NotSupportedError(
      'A browser cannot hand a blocked thread a transferred buffer, shared memory or a host object. ' +
        'Await instead of blocking, or send plain data.',
    );
  }

  /** Returns whether anything was sent. */
  #flush(): boolean {
    const first = this.#next;
    for (; this.#next < this.#backlog.length; this.#next++) {
      const [type, id, payload] = this.#backlog[this.#next];
      if (!this.hasRoom(payload.length + SPARE_BYTES)) {
        if (!this.#hasAskedForRoom) super.sendEmpty(Frame.Piece);
        this.#hasAskedForRoom = true;
        return this.#next > first;
      }
      this.#hasAskedForRoom = false;
      super.send(type, id, payload as Encoded);
    }
    this.#backlog = [];
    this.#next = 0;
    return true;
  }

  /** Puts pieces together, and holds back a frame until its items have come. A page is sent whole frames. */
  protected override dispatch(type: FrameType, id: number, input: Decoder, items: unknown[] | undefined): void {
    if (!canBlock) return super.dispatch(type, id, input, items);
    if (type === Frame.Items) return void (this.#expectsItems = true);
    const hasItems = this.#expectsItems;
    const mustWait = hasItems || (this.isBehind && this.#followsDeferred(type, id));
    if (type !== Frame.Piece && !mustWait && this.#pieces.length === 0) {
      return super.dispatch(type, id, input, undefined);
    }
    this.#pieces.push(input.bytes.slice(input.at, input.end));
    if (type === Frame.Piece) return void (this.#owesWakeUp = true);
    const frame = { type, id, bytes: join(this.#pieces.splice(0)), hasItems };
    this.#expectsItems = false;
    if (!mustWait) return this.#deliver(frame, undefined);
    this.#deferred.push(frame);
    this.isBehind = true;
    this.#deliverDeferred();
  }

  #followsDeferred(type: FrameType, id: number): boolean {
    // A thread must not leave before it has heard of every call that it was given.
    if (type === Frame.Retire) return true;
    return this.#deferred.some((frame) => frame.id === id && channelOf(frame.type) === channelOf(type));
  }

  #deliverDeferred(): boolean {
    let any = false;
    for (let frame: Deferred | undefined; (frame = this.#deferred[0]); any = true) {
      const items = frame.hasItems ? (this.port.take()?.message as unknown[] | undefined) : undefined;
      if (frame.hasItems && items === undefined) break;
      this.#deferred.shift();
      this.isBehind = this.#deferred.length > 0;
      this.#deliver(frame, items);
    }
    return any;
  }

  #deliver({ type, id, bytes }: Deferred, items: unknown[] | undefined): void {
    const input = new Decoder(bytes.buffer);
    input.seek(0, bytes.length, items);
    super.dispatch(type, id, input, items);
  }
}

function join(pieces: Uint8Array[]): Uint8Array<ArrayBuffer> {
  const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
  const whole = new Uint8Array(new ArrayBuffer(padded(length)), 0, length);
  pieces.reduce((at, piece) => (whole.set(piece, at), at + piece.length), 0);
  return whole;
}
