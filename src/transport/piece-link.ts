import { NotSupportedError } from '../errors.js';
import { canBlock } from '../platform/index.js';
import { Decoder } from '../wire/index.js';
import { Frame, type FrameType, type LinkEnd } from '../wire/messages.js';
import { RingLink, type Encoded, type FrameHandler } from './link.js';
import { padded, type Payload } from './ring.js';

const PIECE_BYTES = 1 << 14;
/** Kept free in the ring, for the empty piece that asks the reader to ring. */
const SPARE_BYTES = 16;
const NOTHING: Encoded = /* @__PURE__ */ (() => ({ length: 0, words: new Int32Array() }) as Encoded)();

/** A frame that waits for its items, or for an earlier frame about the same thing. */
interface Parked {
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
  /** A function that closes its worker goes on running, but what it returns must not race the news of the end. */
  #hasExited = false;

  #handler!: FrameHandler;
  #pieces: Uint8Array[] = [];
  #expectsItems = false;
  #owesWakeUp = false;
  readonly #parked: Parked[] = [];
  readonly #sorter: FrameHandler = { onFrame: (type, id, input) => this.#sort(type, id, input) };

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

  override receive(handler: FrameHandler): boolean {
    let any = this.#backlog.length > 0 && this.#flush();
    if (!canBlock) return super.receive(handler) || any;
    this.#handler = handler;
    any = super.receive(this.#sorter) || any;
    if (this.#owesWakeUp) {
      this.#owesWakeUp = false;
      this.wakePeer();
    }
    return (this.isBehind && this.#unpark()) || any;
  }

  override requireReachable(id: number): void {
    if (!this.#parked.some((frame) => frame.id === id && subjectOf(frame.type) === Frame.Live)) return;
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

  #sort(type: FrameType, id: number, input: Decoder): void {
    if (type === Frame.Items) return void (this.#expectsItems = true);
    const hasItems = this.#expectsItems;
    const mustWait = hasItems || (this.isBehind && this.#followsParked(type, id));
    if (type !== Frame.Piece && !mustWait && this.#pieces.length === 0) {
      return this.#handler.onFrame(type, id, input, undefined);
    }
    this.#pieces.push(input.bytes.slice(input.at, input.end));
    if (type === Frame.Piece) return void (this.#owesWakeUp = true);
    const frame = { type, id, bytes: join(this.#pieces.splice(0)), hasItems };
    this.#expectsItems = false;
    if (!mustWait) return this.#deliver(frame, undefined);
    this.#parked.push(frame);
    this.isBehind = true;
    this.#unpark();
  }

  #followsParked(type: FrameType, id: number): boolean {
    // A thread must not leave before it has heard of every call that it was given.
    if (type === Frame.Retire) return true;
    return this.#parked.some((frame) => frame.id === id && subjectOf(frame.type) === subjectOf(type));
  }

  #unpark(): boolean {
    let any = false;
    for (let frame: Parked | undefined; (frame = this.#parked[0]); any = true) {
      const items = frame.hasItems ? (this.port.take()?.message as unknown[] | undefined) : undefined;
      if (frame.hasItems && items === undefined) break;
      this.#parked.shift();
      this.isBehind = this.#parked.length > 0;
      this.#deliver(frame, items);
    }
    return any;
  }

  #deliver({ type, id, bytes }: Parked, items: unknown[] | undefined): void {
    const input = new Decoder(bytes.buffer);
    input.seek(0, bytes.length, items);
    this.#handler.onFrame(type, id, input, items);
  }
}

/** What a frame's id names, by one frame that is about it: the queue, a share, a call or a thread. */
function subjectOf(type: FrameType): FrameType {
  if (type <= Frame.Unintern) return type === Frame.Segment ? type : Frame.Interned;
  return type <= Frame.Timing ? Frame.Live : Frame.Connect;
}

function join(pieces: Uint8Array[]): Uint8Array<ArrayBuffer> {
  const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
  const whole = new Uint8Array(new ArrayBuffer(padded(length)), 0, length);
  pieces.reduce((at, piece) => (whole.set(piece, at), at + piece.length), 0);
  return whole;
}
