import { now } from '../platform/index.js';
import type { Callable } from '../target/callable.js';
import type { Modules } from '../target/modules.js';
import { Group, type SchedulerState } from '../transport/scheduler-state.js';
import { Field, type Segment } from '../transport/segment.js';
import type { Client } from './client.js';

/** How deep a blocked thread piles other threads' calls on its stack. Its own go only as deep as the recursion. */
const DEEPEST_STEAL = 24;
/** How long all threads must be stuck before that counts as a deadlock and not as a result in transit. */
const GRIDLOCK_MS = 40;

/** Arguments are pushed on the stack, so a call with this many needs 128 KB of it. */
const STACK_PROBE = 16_384;
let ballast: undefined[] | undefined;

interface OwnCall {
  readonly segment: Segment;
  readonly number: number;
}

/** Decides what a thread may run underneath a blocking wait. */
export class JoinHelper {
  /** How many calls run underneath blocking waits. */
  depth = 0;
  readonly #scheduler: SchedulerState;
  readonly #threadIndex: number;
  readonly #threads: number;
  readonly #modules: Modules;
  /** Nested calls by the calls now on the stack, outermost first. Those before `#next` have been dealt with. */
  readonly #own: OwnCall[] = [];
  #frameStart = 0;
  #next = 0;
  #isStuck = false;
  #gridlock: { progress: number; since: number } | undefined;

  constructor(scheduler: SchedulerState, threadIndex: number, threads: number, modules: Modules) {
    this.#scheduler = scheduler;
    this.#threadIndex = threadIndex;
    this.#threads = threads;
    this.#modules = modules;
  }

  remember(segment: Segment, number: number): void {
    this.#own.push({ segment, number });
  }

  /** The stack is empty, so no call on it has nested calls. Those that are queued stay so. */
  reset(): void {
    if (this.#own.length > 0) this.#own.length = this.#frameStart = this.#next = 0;
  }

  /**
   * Claims the oldest queued call that the innermost call made. Depth first keeps the stack as shallow as the same
   * recursion on one thread; taking calls in queue order would pile up the whole tree.
   */
  claimOwn(client: Client): OwnCall | undefined {
    for (let index = this.#next; index < this.#own.length; index++) {
      const call = this.#own[index];
      const isQueued = call.segment.isQueued(call.number);
      if (isQueued && !this.accepts(client, call, true)) continue;
      if (index === this.#next) this.#next++;
      if (isQueued && call.segment.transitionToClaimed(call.number, this.#threadIndex)) return call;
    }
    return undefined;
  }

  /** A call that needs the event loop could not finish here, so it is left for a thread that is not blocked. */
  accepts(client: Client, { segment, number }: OwnCall, isOwn: boolean): boolean {
    const callable = client.interned.get(segment.field(number, Field.Target)) as Callable | undefined;
    if (callable?.target === undefined) return false;
    if (!isOwn && this.depth >= DEEPEST_STEAL) return false;
    try {
      return callable.resolve(this.#modules, isOwn) !== undefined && !callable.isAsync;
    } catch {
      // Running it reports the error.
      return true;
    }
  }

  /** Whether too little stack is left to run one more call and report on it. */
  isOutOfStack(): boolean {
    if (this.depth < DEEPEST_STEAL) return false;
    try {
      Reflect.apply(Boolean, undefined, (ballast ??= Array.from({ length: STACK_PROBE })));
      return false;
    } catch {
      return true;
    }
  }

  /** Runs `fn` as a new innermost call. */
  inFrame<R>(fn: () => R): R {
    const [frameStart, next] = [this.#frameStart, this.#next];
    this.#frameStart = this.#next = this.#own.length;
    this.depth++;
    try {
      return fn();
    } finally {
      this.depth--;
      this.#own.length = this.#frameStart;
      [this.#frameStart, this.#next] = [frameStart, next];
    }
  }

  setStuck(isStuck: boolean): void {
    if (isStuck === this.#isStuck) return;
    this.#isStuck = isStuck;
    if (isStuck) return this.#scheduler.enter(Group.Stuck, this.#threadIndex);
    this.#scheduler.leave(Group.Stuck, this.#threadIndex);
    this.#scheduler.noteProgress();
  }

  isGridlocked(): boolean {
    if (!this.#isStuck || this.#scheduler.count(Group.Stuck) < this.#threads) return false;
    const { progress } = this.#scheduler;
    if (this.#gridlock?.progress !== progress) this.#gridlock = { progress, since: now() };
    return this.#threads === 1 || now() - this.#gridlock.since > GRIDLOCK_MS;
  }
}
