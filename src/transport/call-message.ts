import { Frame } from '../wire/messages.js';
import type { Batch, MessageLink } from './message-link.js';
import { padded } from './ring.js';
import { Field, INTERNED_SHIFT, type Segment } from './segment.js';

/** How a letter was sent. */
export const Post = {
  /** To an idle thread, which says when the call starts. */
  Registered: 0,
  /** To an idle thread, for a target so quick that its outcome says it soon enough. */
  Quick: 1,
  /** Quick, and behind other quick calls. */
  Ahead: 2,
} as const;

/** A letter is the call's target, flags and length and how it was sent, then its bytes and its shares' ids. */
const HEADER_WORDS = 4;

/** Copies a call from the caller's queue into the link's next message. */
export function writeCallMessage(link: MessageLink, segment: Segment, number: number, post: number): void {
  const flags = segment.field(number, Field.Flags);
  const length = segment.field(number, Field.Length);
  const from = segment.field(number, Field.Start) >> 2;
  const count = (padded(length) >> 2) + (flags >> INTERNED_SHIFT);
  const at = link.write(Frame.CallMessage, segment.field(number, Field.Id), (HEADER_WORDS + count) * 4);
  const { words } = link;
  words[at] = segment.field(number, Field.Target);
  words[at + 1] = flags;
  words[at + 2] = length;
  words[at + 3] = post;
  words.set(segment.words.subarray(from, from + count), at + HEADER_WORDS);
}

/** A call that came by message. To the thread it looks like a segment with one slot. */
export class CallMessage implements Pick<Segment, 'field' | 'open' | 'internedIds' | 'transitionToStarted'> {
  readonly id: number;
  readonly post: number;
  hasStarted = false;
  readonly #input: Batch;
  readonly #at: number;
  readonly #onStart: (message: CallMessage) => void;

  constructor(id: number, input: Batch, onStart: (message: CallMessage) => void) {
    this.id = id;
    this.#input = input;
    this.#at = input.at >> 2;
    this.#onStart = onStart;
    this.post = input.words[this.#at + 3];
  }

  field(_number: number, field: number): number {
    if (field === Field.Id) return this.id;
    return this.#input.words[this.#at + (field === Field.Target ? 0 : field === Field.Flags ? 1 : 2)];
  }

  open(_number: number, items: unknown[] | undefined): Batch {
    const start = (this.#at + HEADER_WORDS) * 4;
    this.#input.seek(start, start + this.field(0, Field.Length), items);
    return this.#input;
  }

  internedIds(): Int32Array<SharedArrayBuffer> {
    const first = this.#at + HEADER_WORDS + (padded(this.field(0, Field.Length)) >> 2);
    const count = this.field(0, Field.Flags) >> INTERNED_SHIFT;
    return this.#input.words.subarray(first, first + count) as Int32Array<SharedArrayBuffer>;
  }

  transitionToStarted(): boolean {
    this.hasStarted = true;
    this.#onStart(this);
    return true;
  }
}
