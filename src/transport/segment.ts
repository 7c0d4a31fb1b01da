import { Decoder } from '../wire/index.js';
import { allocate, atomics } from './atomics.js';
import { TABLE_ROWS } from './thread-table.js';

/** Where a call is. Each change is one compare-and-swap of its slot's state word. */
export const Phase = {
  /** Taken back by the caller before any thread had it. */
  Withdrawn: 0,
  Queued: 1,
  /** A thread has it and may be reading its bytes. */
  Claimed: 2,
  /** Taken back while claimed: it will not start. */
  Revoked: 3,
  Started: 4,
} as const;

export const CallFlag = {
  HasContext: 1,
  /** The thread reports when it started and ended. */
  Timed: 2,
  /** It was queued again after another thread had it. */
  Retried: 4,
  /** Pushed by message, for a target so quick that the thread does not report its start. */
  Quick: 8,
  /** Pushed by message, to wait behind other quick calls. */
  Ahead: 16,
  /** Pushed by message, to start even if the thread has no free slot. */
  Assigned: 32,
  /** It is for one thread only, and must not start before a call that that thread has claimed. */
  Pinned: 64,
  /** It moves buffers or ports. This is the highest flag, so `flags < HasMoved` means that the call has no items. */
  HasMoved: 128,
} as const;

// The header's words.
const SLOT_BITS = 0;
const RANKED = 1;
const HINT = 16;
const CLAIM_LIMIT = 17;
const HEADER_WORDS = 32;
/** How far a thread raises the claim limit at a time. */
const CLAIM_STRIDE = 64;

/** A slot's words. All but `State` are written before the call is published and never after. */
export const Field = { State: 0, Id: 1, Target: 2, Start: 3, Length: 4, Flags: 5, Priority: 6 } as const;
const SLOT_WORDS = 8;
/** `Flags` holds, above the flags, how many ids of interned values follow the call's bytes. */
export const INTERNED_SHIFT = 8;

// A state word is: lap, thread index, phase. Laps count from 1, so that zeroed memory is lap 0: no call yet.
const PHASE_BITS = 3;
const LAP_SHIFT = 13;
export const LAST_LAP = (1 << 17) - 1;

/** Where a thread reads a call that it has claimed: a segment, or the message that the call was pushed in. */
export type CallSlots = Pick<Segment, 'field' | 'open' | 'internedIds' | 'transitionToStarted'>;

/**
 * A ring of call slots and the bytes they point to, in one SharedArrayBuffer. One caller fills it, and any thread
 * claims from it. Calls are numbered from 0; number `n` is in slot `n % slots`. See README.md.
 */
export class Segment {
  readonly buffer: SharedArrayBuffer;
  readonly words: Int32Array<SharedArrayBuffer>;
  readonly slots: number;
  /** Whether its calls have priorities, rather than starting in order. */
  readonly ranked: boolean;
  readonly #floats: Float64Array<SharedArrayBuffer>;
  readonly #slotBits: number;
  #decoder: Decoder | undefined;
  /** What this thread last knew `claimLimit` to be. */
  #knownLimit = 0;

  constructor(buffer: SharedArrayBuffer) {
    this.buffer = buffer;
    this.words = new Int32Array(buffer);
    this.#floats = new Float64Array(buffer);
    this.#slotBits = this.words[SLOT_BITS];
    this.slots = 1 << this.#slotBits;
    this.ranked = this.words[RANKED] === 1;
  }

  static create(slotBits: number, dataBytes: number, ranked: boolean): Segment {
    const buffer = allocate((HEADER_WORDS + (SLOT_WORDS << slotBits)) * 4 + dataBytes);
    new Int32Array(buffer).set([slotBits, Number(ranked)]);
    return new Segment(buffer);
  }

  /** The byte where the calls' bytes begin. */
  get dataStart(): number {
    return (HEADER_WORDS + SLOT_WORDS * this.slots) * 4;
  }

  slotAt(number: number): number {
    return HEADER_WORDS + (number & (this.slots - 1)) * SLOT_WORDS;
  }

  lapOf(number: number): number {
    return (number >> this.#slotBits) + 1;
  }

  field(number: number, field: number): number {
    return this.words[this.slotAt(number) + field];
  }

  priority(number: number): number {
    return this.#floats[(this.slotAt(number) + Field.Priority) >> 1];
  }

  setPriority(number: number, priority: number): void {
    this.#floats[(this.slotAt(number) + Field.Priority) >> 1] = priority;
  }

  state(number: number): number {
    return atomics.load(this.words, this.slotAt(number));
  }

  isQueued(number: number): boolean {
    return this.state(number) === this.#stateOf(number, Phase.Queued, 0);
  }

  /** One store shows threads the whole call. */
  publish(number: number): void {
    atomics.store(this.words, this.slotAt(number), this.#stateOf(number, Phase.Queued, 0));
  }

  transitionToClaimed(number: number, threadIndex: number): boolean {
    if (number >= this.#knownLimit) this.#raiseClaimLimit(number);
    return this.#transition(number, Phase.Queued, 0, Phase.Claimed, threadIndex);
  }

  transitionToStarted(number: number, threadIndex: number): boolean {
    return this.#transition(number, Phase.Claimed, threadIndex, Phase.Started, threadIndex);
  }

  transitionToWithdrawn(number: number): boolean {
    return this.#transition(number, Phase.Queued, 0, Phase.Withdrawn, 0);
  }

  transitionToRevoked(number: number, threadIndex: number): boolean {
    return this.#transition(number, Phase.Claimed, threadIndex, Phase.Revoked, threadIndex);
  }

  /** A number below which no call is queued. It may lag, or even go back. */
  get hint(): number {
    return atomics.load(this.words, HINT);
  }

  set hint(number: number) {
    atomics.store(this.words, HINT, number);
  }

  /** No call from this number on has been claimed, so a search for claimed calls can stop here. */
  get claimLimit(): number {
    return atomics.load(this.words, CLAIM_LIMIT);
  }

  /** The bytes of a call that this thread has claimed. */
  open(number: number, items: unknown[] | undefined): Decoder {
    const at = this.slotAt(number);
    const start = this.words[at + Field.Start];
    const decoder = (this.#decoder ??= new Decoder(this.buffer));
    decoder.seek(start, start + this.words[at + Field.Length], items);
    return decoder;
  }

  /** The ids of the interned values that stand for a claimed call's items. */
  internedIds(number: number): Int32Array<SharedArrayBuffer> {
    const first = ((this.field(number, Field.Start) + this.field(number, Field.Length) + 7) >> 3) * 2;
    return this.words.subarray(first, first + (this.field(number, Field.Flags) >> INTERNED_SHIFT));
  }

  #raiseClaimLimit(number: number): void {
    while ((this.#knownLimit = this.claimLimit) <= number) {
      atomics.compareExchange(this.words, CLAIM_LIMIT, this.#knownLimit, number + CLAIM_STRIDE);
    }
  }

  #stateOf(number: number, phase: number, threadIndex: number): number {
    return (this.lapOf(number) << LAP_SHIFT) | (threadIndex << PHASE_BITS) | phase;
  }

  #transition(number: number, from: number, fromThread: number, to: number, toThread: number): boolean {
    const expected = this.#stateOf(number, from, fromThread);
    const next = this.#stateOf(number, to, toThread);
    return atomics.compareExchange(this.words, this.slotAt(number), expected, next) === expected;
  }
}

export function phaseIn(state: number): number {
  return state & ((1 << PHASE_BITS) - 1);
}

export function threadIndexIn(state: number): number {
  return (state >> PHASE_BITS) & (TABLE_ROWS - 1);
}

export function lapIn(state: number): number {
  return state >> LAP_SHIFT;
}
