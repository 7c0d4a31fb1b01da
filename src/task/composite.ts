import { now } from '../platform/index.js';
import { getPump } from '../transport/pump.js';
import { abortError } from './abort.js';
import { cascade, runScheduled, schedule } from './schedule.js';
import { findDeadlockReason, forwardPoll, type CompositeWork, type Needs } from './deadlock-search.js';
import type { FinalStatus, Task } from './task.js';

/**
 * A blocked thread asks again and again whether its wait can end. Up to this many tasks, each question searches them all.
 * With more, a search is followed by a pause that is `PAUSE_FACTOR` times as long, to bound its share of the time.
 */
const SMALL_GRAPH = 32;
const PAUSE_FACTOR = 50;

/** @internal What must happen to the parts for the task to make progress: all settle, any settles, or all stop. */
export type Goal = 'all' | 'any' | 'stopped';

/**
 * @internal An owned part is canceled with the task, and the task stops after it. A shared one is left running.
 * The fault of either counts as seen; that of a part which is only peeked at does not.
 */
export type Ownership = 'own' | 'share' | 'peek';

interface Subscription {
  readonly owned: boolean;
  unsubscribe?: () => void;
}

/**
 * @internal The work behind a task that is made of other tasks. When it ends, however it ends, it lets go of its
 * parts and cancels those it owns; it has stopped when they have.
 */
export class Composite<T> implements CompositeWork {
  readonly task: Task<T>;
  started = true;
  /** Hears that the task is complete, before the parts are canceled. */
  onEnd: ((reason: () => unknown) => void) | undefined;
  /** Hears that the last part which outlived its task has stopped. */
  onPartsStopped: (() => void) | undefined;

  readonly #goal: Goal;
  readonly #pending = new Map<Task<unknown>, Subscription>();
  /** Parts that are complete, but whose work goes on. */
  #stopping: Set<Task<unknown>> | undefined;
  #jobs: (() => void)[] | undefined;
  #inUserCode = false;
  #nextSearch = 0;
  #nextPoll = 0;

  constructor(goal: Goal, task: Task<T>) {
    this.task = task.assign(this);
    this.#goal = goal;
  }

  get isDone(): boolean {
    return this.task.state !== undefined;
  }

  get pendingCount(): number {
    return this.#pending.size;
  }

  get hasNoParts(): boolean {
    return this.#pending.size === 0 && !this.#stopping?.size;
  }

  isWatching(part: Task<unknown>): boolean {
    return this.#pending.has(part);
  }

  /** Calls `listener`, perhaps at once, when `part` is complete. A repeat is ignored. */
  watch<P>(part: Task<P>, listener: (part: Task<P>) => void, ownership: Ownership = 'own'): void {
    const owned = ownership === 'own';
    if (ownership !== 'peek') part.observe();
    if (this.#pending.has(part)) return;
    if (this.isDone) return owned ? this.#abandon(part, this.#reason()) : undefined;
    const subscription: Subscription = { owned };
    this.#pending.set(part, subscription);
    subscription.unsubscribe = part.onSettled(() =>
      cascade(() => {
        if (!this.#pending.delete(part)) return;
        if (owned) this.stopAfter(part);
        listener(part);
      }),
    );
  }

  /** This task has not stopped until `part` has. */
  stopAfter(part: Task<unknown>): void {
    if (part.isStopped) return;
    const stopping = (this.#stopping ??= new Set());
    stopping.add(part);
    this.task.stopLater();
    part.onStopped(() =>
      cascade(() => {
        if (!stopping.delete(part) || stopping.size > 0) return;
        this.task.markStopped();
        if (!this.isDone) this.onPartsStopped?.();
      }),
    );
  }

  /** Runs `job` off the current stack. A thread that waits for this task runs it before any other task's. */
  later(job: () => void): void {
    (this.#jobs ??= []).push(job);
    schedule(() => this.catchUp());
  }

  catchUp(): boolean {
    if (!this.#jobs?.length) return false;
    for (let job; (job = this.#jobs.shift());) job();
    return true;
  }

  /** Runs code of the user's that this task cannot finish without, so that blocking on it from there is caught. */
  call<R>(fn: () => R): R {
    const outer = this.#inUserCode;
    this.#inUserCode = true;
    try {
      return fn();
    } finally {
      this.#inUserCode = outer;
    }
  }

  finish(state: FinalStatus, outcome: unknown): void {
    if (this.isDone) return;
    const parts = this.#release();
    this.task.settle(state, outcome);
    this.#end(parts);
  }

  /** Ends the way that `part` has. */
  readonly finishAs = (part: Task<unknown>): void => this.finish(part.state as FinalStatus, part.outcome);

  cancel(): void {
    if (this.task.state === 'canceled') this.#end(this.#release());
  }

  hasStarted(): boolean {
    return this.started;
  }

  needs(): Needs {
    const stopping = this.isDone || this.#goal === 'stopped' ? this.#stopping : undefined;
    return {
      tasks: stopping ? [...this.#pending.keys(), ...stopping].values() : this.#pending.keys(),
      any: this.#goal === 'any' && !this.isDone,
      deadlockReason: this.#inUserCode ? 'it waits for the function that is blocking on it' : undefined,
    };
  }

  deadlockReason(): string | undefined {
    while (!this.isDone) {
      const start = now();
      if (start < this.#nextSearch) break;
      const { deadlockReason, size, moved } = findDeadlockReason(this);
      // A scheduled continuation may yet complete the part that looks stuck.
      if (deadlockReason !== undefined && !moved && !runScheduled()) return deadlockReason;
      if (deadlockReason === undefined && size > SMALL_GRAPH) {
        const pause = pauseAfter(start);
        this.#nextSearch = now() + pause;
        // Wakes the thread for the next search. Otherwise it could sleep through a deadlock that arises meanwhile.
        getPump().timers.start(pause, () => {});
      } else if (deadlockReason === undefined && !moved) break;
    }
    return undefined;
  }

  onPoll(): void {
    const start = now();
    if (start >= this.#nextPoll && forwardPoll(this) > SMALL_GRAPH) this.#nextPoll = now() + pauseAfter(start);
  }

  /** Lets go of the pending parts, and returns those it owns. */
  #release(): Task<unknown>[] {
    const owned: Task<unknown>[] = [];
    for (const [part, subscription] of this.#pending) {
      subscription.unsubscribe?.();
      if (subscription.owned) owned.push(part);
    }
    this.#pending.clear();
    for (const part of owned) this.stopAfter(part);
    return owned;
  }

  #end(parts: Task<unknown>[]): void {
    let reason: unknown;
    const getReason = (): unknown => (reason ??= this.#reason());
    this.onEnd?.(getReason);
    this.onEnd = this.onPartsStopped = undefined;
    // Last first: canceling a running call frees its thread for a queued one that is about to be canceled too.
    for (const part of parts.reverse()) cascade(() => part.cancel(getReason()));
  }

  #abandon(part: Task<unknown>, reason: unknown): void {
    this.stopAfter(part);
    part.cancel(reason);
  }

  #reason(): unknown {
    return this.task.state === 'canceled' ? this.task.outcome : abortError('The result is no longer needed.');
  }
}

function pauseAfter(start: number): number {
  return Math.max(10, (now() - start) * PAUSE_FACTOR);
}
