import { allocate, atomics } from './atomics.js';
import { TABLE_ROWS, type ThreadTable } from './thread-table.js';

// Words that are read on every call and seldom written.
const PAUSED = 0;
const SPAN = 1;
const THREADS = 2;
/** Roles that one thread at a time holds; each word has its holder's index, or 0. See README.md. */
export const Role = { Spinner: 3, Poller: 4 } as const;
const PROGRESS = 16;

const SET_WORDS = TABLE_ROWS / 32;
/** Sets of threads, with one bit for each thread index. */
export const Group = {
  /** Has nothing to do. */
  Free: 32,
  /** Has room for a call, but its other work may take the thread at any moment. */
  Partly: 32 + SET_WORDS,
  /** Waits for nested calls, and will run nested calls meanwhile. */
  Helping: 32 + 2 * SET_WORDS,
  /** Blocked on nested calls, with none that it can run. */
  Stuck: 32 + 3 * SET_WORDS,
  /** Has made nested calls that have not ended. */
  Nesting: 32 + 4 * SET_WORDS,
  /** Must claim nothing more. */
  Dismissed: 32 + 5 * SET_WORDS,
  /** Has yet to finish `setup`. */
  Starting: 32 + 6 * SET_WORDS,
  /** Has an open generator, or async calls and room for more. */
  Sharing: 32 + 7 * SET_WORDS,
  /** Will look at its pinned queue after a nap, whether or not it is woken. */
  Napping: 32 + 8 * SET_WORDS,
} as const;
/** A word for each thread: the index of another whose nested call it is running, 0, or `ORPHAN` once that has ended. */
const CALLERS = 32 + 9 * SET_WORDS;
const ORPHAN = -1;
const WORDS = CALLERS + TABLE_ROWS;

/** What a pool's callers and threads share besides queues: who wants work, and so whom to wake. See README.md. */
export class SchedulerState {
  readonly buffer: ArrayBufferLike;
  readonly #words: Int32Array<ArrayBufferLike>;
  readonly #table: ThreadTable;

  constructor(table: ThreadTable, buffer?: ArrayBufferLike) {
    this.buffer = buffer ?? allocate(WORDS * 4);
    this.#words = new Int32Array(this.buffer);
    this.#table = table;
  }

  get paused(): boolean {
    return atomics.load(this.#words, PAUSED) === 1;
  }

  set paused(paused: boolean) {
    atomics.store(this.#words, PAUSED, Number(paused));
  }

  /** How many threads count against the pool's limit. */
  get threads(): number {
    return atomics.load(this.#words, THREADS);
  }

  set threads(count: number) {
    atomics.store(this.#words, THREADS, count);
  }

  /** Changes whenever a thread stops being stuck. */
  get progress(): number {
    return atomics.load(this.#words, PROGRESS);
  }

  noteProgress(): void {
    atomics.add(this.#words, PROGRESS, 1);
  }

  /** For the owner, before the thread starts. */
  admit(threadIndex: number): void {
    this.leave(Group.Dismissed, threadIndex);
    this.enter(Group.Starting, threadIndex);
    atomics.store(this.#words, SPAN, Math.max(atomics.load(this.#words, SPAN), (threadIndex >> 5) + 1));
  }

  /** For the owner: takes a thread that has ended out of every group and role. It may have been woken for a call, so every other thread looks. */
  remove(threadIndex: number): void {
    // Dismissed until the index is admitted again: a thread runs on for a moment after it is terminated.
    this.enter(Group.Dismissed, threadIndex);
    for (const group of Object.values(Group)) if (group !== Group.Dismissed) this.leave(group, threadIndex);
    for (const role of Object.values(Role)) this.resign(role, threadIndex);
    this.clearCaller(threadIndex);
    this.wakeAll();
  }

  /** Notes whose nested call the thread is running. Only the outermost is noted, and for any other it returns false. */
  noteCaller(threadIndex: number, caller: number): boolean {
    return atomics.compareExchange(this.#words, CALLERS + threadIndex, 0, caller) === 0;
  }

  runsNestedCall(threadIndex: number): boolean {
    return atomics.load(this.#words, CALLERS + threadIndex) !== 0;
  }

  clearCaller(threadIndex: number): void {
    atomics.store(this.#words, CALLERS + threadIndex, 0);
  }

  /** For the owner, when `caller` has ended. Returns whether the thread is running one of that caller's calls. */
  orphanCall(threadIndex: number, caller: number): boolean {
    return atomics.compareExchange(this.#words, CALLERS + threadIndex, caller, ORPHAN) === caller;
  }

  hasOrphan(threadIndex: number): boolean {
    return atomics.load(this.#words, CALLERS + threadIndex) === ORPHAN;
  }

  enter(group: number, threadIndex: number): void {
    atomics.or(this.#words, group + (threadIndex >> 5), 1 << threadIndex);
  }

  leave(group: number, threadIndex: number): void {
    atomics.and(this.#words, group + (threadIndex >> 5), ~(1 << threadIndex));
  }

  has(group: number, threadIndex: number): boolean {
    return (atomics.load(this.#words, group + (threadIndex >> 5)) & (1 << threadIndex)) !== 0;
  }

  count(group: number): number {
    let count = 0;
    for (let word = atomics.load(this.#words, SPAN) - 1; word >= 0; word--) {
      for (let bits = atomics.load(this.#words, group + word); bits !== 0; bits &= bits - 1) count++;
    }
    return count;
  }

  holder(role: number): number {
    return atomics.load(this.#words, role);
  }

  take(role: number, threadIndex: number): boolean {
    return this.holder(role) === 0 && atomics.compareExchange(this.#words, role, 0, threadIndex) === 0;
  }

  resign(role: number, threadIndex: number): void {
    atomics.compareExchange(this.#words, role, threadIndex, 0);
  }

  /** For a caller that has just published a call. Returns whether a free thread will look for it. */
  offer(nested: boolean): boolean {
    const spinner = this.holder(Role.Spinner);
    if (spinner !== 0) {
      // The spinner takes it, or the timed poller does when its nap ends.
      if (this.holder(Role.Poller) !== 0) return true;
      if (this.#unpark(Group.Free, spinner)) return true;
    }
    return this.wakeOne(nested);
  }

  /** Wakes one free thread; failing that, all that might take the call. Returns whether there was a free one. */
  wakeOne(nested: boolean): boolean {
    if (this.#wake(Group.Free, false)) return true;
    this.#wake(Group.Partly, true);
    if (nested) this.#wake(Group.Helping, true);
    return false;
  }

  wakeAll(): void {
    for (const group of [Group.Free, Group.Partly, Group.Helping]) this.#wake(group, true);
  }

  #wake(group: number, all: boolean): boolean {
    const span = atomics.load(this.#words, SPAN);
    for (let word = 0; word < span; word++) {
      for (let bits = atomics.load(this.#words, group + word); bits !== 0; bits &= bits - 1) {
        // Lowest index first, which leaves the same threads idle long enough to retire.
        if (this.#unpark(group, word * 32 + 31 - Math.clz32(bits & -bits)) && !all) return true;
      }
    }
    return false;
  }

  /** Whoever clears a thread's bit unparks it, so two calls never count on one thread. */
  #unpark(group: number, threadIndex: number): boolean {
    const bit = 1 << threadIndex;
    if ((atomics.and(this.#words, group + (threadIndex >> 5), ~bit) & bit) === 0) return false;
    this.#table.unpark(threadIndex);
    return true;
  }
}
