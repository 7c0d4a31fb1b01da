import { canBlock, perThread } from '../platform/index.js';
import { atomics } from '../transport/atomics.js';
import { TABLE_ROWS } from '../transport/thread-table.js';
import { getPump, requireSharedMemory } from '../transport/pump.js';

// The words that every handle begins with. See README.md.
const LATCH = 0;
const VERSION = 1;
/** How many words of the bitmap have ever been used. */
const WATCHER_WORDS = 2;
const WATCHERS = 3;
/** The first word that is a subclass's own. */
export const BODY = WATCHERS + TABLE_ROWS / 32;

export const INT32_MAX = 0x7fffffff;

const SPINS_BEFORE_SLEEP = 40;
const SLEEP_MS = 0.05;
const LONGEST_SLEEP_MS = 5;

/** What crosses to another thread. The id is needed because two `SharedArrayBuffer`s cannot be compared. */
export interface Memory {
  readonly id: string;
  readonly buffer: SharedArrayBuffer;
}

export function allocate(feature: string, words: number): Memory {
  requireSharedMemory(feature);
  // A browser worker can make handles before it has its identity, hence the random part.
  const ids = perThread('handleIds', () => ({ prefix: Math.random().toString(36).slice(2), next: 0 }));
  return { id: `${getPump().identity}.${ids.prefix}.${ids.next++}`, buffer: new SharedArrayBuffer(words * 4) };
}

/**
 * A handle's shared words. They change only under the latch, which is held for a few steps and never around user
 * code. Each change is ordered so that a thread may die after any step of it.
 */
export abstract class HandleState {
  readonly memory: Memory;
  readonly #words: Int32Array<SharedArrayBuffer>;
  #threadsToWake: number[] = [];

  constructor(memory: Memory) {
    this.memory = memory;
    this.#words = new Int32Array(memory.buffer);
  }

  /** Whether a waiter may pass. `token` is what `enqueue` returned for it, if it is queued. */
  abstract admits(token: number | undefined): boolean;
  /** Consumes what a successful wait consumes: a permit, or the mutex. */
  abstract take(token: number | undefined): void;
  /** Queues a waiter on this thread, and returns a token whose meaning is the subclass's own. */
  abstract enqueue(): number;
  /** Takes the waiter out of the queue, whether it passed or not. */
  abstract dequeue(token: number): void;
  /** Whether no waiter on this thread could pass now. Needs no latch. */
  abstract isExhausted(): boolean;

  /** Changes whenever the waiters should check the handle again. */
  get version(): number {
    return this.read(VERSION);
  }

  /** Has `announce` wake this thread. */
  watch(threadIndex: number): void {
    const word = threadIndex >> 5;
    if (this.read(WATCHER_WORDS) <= word) this.write(WATCHER_WORDS, word + 1);
    atomics.or(this.#words, WATCHERS + word, 1 << threadIndex);
  }

  unwatch(threadIndex: number): void {
    atomics.and(this.#words, WATCHERS + (threadIndex >> 5), ~(1 << threadIndex));
  }

  tryLatch(): boolean {
    const { table, identity } = getPump();
    const holder = atomics.compareExchange(this.#words, LATCH, 0, identity);
    if (holder === 0) return true;
    return !table.isAlive(holder) && atomics.compareExchange(this.#words, LATCH, holder, identity) === holder;
  }

  /** Threads are woken only now, so that a woken thread does not find the latch still held. */
  unlatch(): void {
    atomics.store(this.#words, LATCH, 0);
    if (this.#threadsToWake.length === 0) return;
    const { table } = getPump();
    for (const threadIndex of this.#threadsToWake.splice(0)) table.unpark(threadIndex);
  }

  /** Waits a little for the latch. Its holder may have died, and this thread may be the only one that can notice. */
  backOff(failures: number): void {
    if (failures < SPINS_BEFORE_SLEEP) return;
    const holder = this.read(LATCH);
    if (holder === 0) return;
    const sleepMs = Math.min(SLEEP_MS * (failures - SPINS_BEFORE_SLEEP + 1), LONGEST_SLEEP_MS);
    if (canBlock) atomics.wait(this.#words, LATCH, holder, sleepMs);
    getPump().checkLiveness();
  }

  protected latched<T>(change: () => T): T {
    for (let failures = 0; !this.tryLatch(); failures++) this.backOff(failures);
    try {
      return change();
    } finally {
      this.unlatch();
    }
  }

  /** Wakes one thread, to check the handle again. */
  protected announceTo(threadIndex: number): void {
    atomics.add(this.#words, VERSION, 1);
    this.#threadsToWake.push(threadIndex);
  }

  /** Wakes every waiting thread, to check the handle again. */
  protected announce(): void {
    const used = this.read(WATCHER_WORDS);
    if (used > 0) atomics.add(this.#words, VERSION, 1);
    for (let word = 0; word < used; word++) {
      for (let bits = this.read(WATCHERS + word); bits !== 0; bits &= bits - 1) {
        this.#threadsToWake.push(word * 32 + 31 - Math.clz32(bits & -bits));
      }
    }
  }

  protected read(index: number): number {
    return atomics.load(this.#words, index);
  }

  protected write(index: number, value: number): void {
    atomics.store(this.#words, index, value);
  }
}

/** Holds every latch or none, so two threads with the same handles cannot hold each other up. */
export function latchAll(states: readonly HandleState[]): void {
  for (let failures = 0; ; failures++) {
    let held = 0;
    while (held < states.length && states[held].tryLatch()) held++;
    if (held === states.length) return;
    for (let index = 0; index < held; index++) states[index].unlatch();
    states[held].backOff(failures);
  }
}
