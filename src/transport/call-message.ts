import { Frame } from '../wire/messages.js';
import type { Batch, MessageLink } from './message-link.js';
import { padded } from './ring.js';
import { Field, INTERNED_SHIFT, type CallSlots, type Segment } from './segment.js';

/** A call message is the call's target, flags and length and a word of padding, then its bytes and its interned ids. */
const HEADER_WORDS = 4;

/** Copies a call from the caller's queue into the link's next message. */
export function writeCallMessage(link: MessageLink, segment: Segment, number: number, moreFlags: number): void {
  const flags = segment.field(number, Field.Flags);
  const length = segment.field(number, Field.Length);
  const from = segment.field(number, Field.Start) >> 2;
  const count = (padded(length) >> 2) + (flags >> INTERNED_SHIFT);
  const at = link.write(Frame.Push, segment.field(number, Field.Id), (HEADER_WORDS + count) * 4);
  const { words } = link;
  words[at] = segment.field(number, Field.Target);
  words[at + 1] = flags | moreFlags;
  words[at + 2] = length;
  words.set(segment.words.subarray(from, from + count), at + HEADER_WORDS);
}

/** A call that was pushed to this thread. It is read like a segment with one slot. */
export class CallMessage implements CallSlots {
  readonly id: number;
  readonly flags: number;
  hasStarted = false;
  readonly #input: Batch;
  readonly #at: number;
  readonly #target: number;
  /** Gives back the input's memory, if that is only lent. */
  #release: (() => void) | undefined;
  readonly #onStart: (message: CallMessage) => void;

  constructor(id: number, input: Batch, onStart: (message: CallMessage) => void) {
    this.id = id;
    this.#input = input;
    this.#at = input.at >> 2;
    this.#onStart = onStart;
    this.#target = input.words[this.#at];
    this.flags = input.words[this.#at + 1];
    this.#release = input.release;
    input.release = undefined;
  }

  field(_number: number, field: number): number {
    if (field === Field.Id) return this.id;
    if (field === Field.Target) return this.#target;
    return field === Field.Flags ? this.flags : this.#input.words[this.#at + 2];
  }

  open(_number: number, items: unknown[] | undefined): Batch {
    const start = (this.#at + HEADER_WORDS) * 4;
    this.#input.seek(start, start + this.field(0, Field.Length), items);
    return this.#input;
  }

  internedIds(): Int32Array<SharedArrayBuffer> {
    const first = this.#at + HEADER_WORDS + (padded(this.field(0, Field.Length)) >> 2);
    return this.#input.words.subarray(first, first + (this.flags >> INTERNED_SHIFT)) as Int32Array<SharedArrayBuffer>;
  }

  transitionToStarted(): boolean {
    this.hasStarted = true;
    this.#release?.();
    this.#release = undefined;
    this.#onStart(this);
    return true;
  }
}
