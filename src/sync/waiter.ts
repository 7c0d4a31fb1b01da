import { DeadlockError } from '../errors.js';
import { onAbort } from '../task/abort.js';
import type { Task } from '../task/task.js';
import { checkWaitOptions, type WaitOptions } from '../task/wait.js';
import { getPump, requireBlocking } from '../transport/pump.js';
import { getWaitQueues, type QueueEntry } from './wait-queues.js';
import { latchAll, type HandleState } from './state.js';

export const TIMED_OUT = -1;
const ABORTED = -2;

/** What a wait is for: the first of the handles that admits it, or all of them at one moment. */
export interface Goal {
  readonly states: readonly HandleState[];
  readonly needsAll?: boolean;
  /** The tasks that will set some of the handles. Waiting for such a handle is waiting for its task. */
  readonly tasks?: readonly Task<unknown>[];
  /** Throws if blocking could never end. A blocking wait that has one goes ahead of its thread's async waits. */
  readonly checkDeadlock?: () => void;
}

/** What a waiter does when it cannot pass. */
type Otherwise = 'queue' | 'queue first' | 'stay' | 'give up';

/** One wait, blocking or not. It takes from a handle only in the step that ends it with success. */
class Waiter {
  /** The index of the handle that let it pass, `TIMED_OUT` or `ABORTED`. */
  outcome: number | undefined;
  onEnd: (() => void) | undefined;
  readonly #goal: Goal;
  readonly #signal: AbortSignal | undefined;
  #entries: QueueEntry[] | undefined;
  /** A wait for all is not queued in the handles, or one would reserve a permit while another keeps it waiting. */
  #tokens: number[] | undefined;

  constructor(goal: Goal, signal: AbortSignal | undefined) {
    this.#goal = goal;
    this.#signal = signal;
  }

  /** Returns whether the wait is over. */
  attempt(otherwise: Otherwise): boolean {
    const isAborted = this.#signal?.aborted === true;
    return this.#step(() => {
      if (isAborted) return ABORTED;
      const passed = this.#pass();
      if (passed !== undefined || otherwise === 'stay') return passed;
      if (otherwise === 'give up') return TIMED_OUT;
      this.#enqueue(otherwise === 'queue first');
      return undefined;
    });
  }

  withdraw(): void {
    this.#step(() => ABORTED);
  }

  #step(decide: () => number | undefined): boolean {
    if (this.outcome !== undefined) return true;
    const { states } = this.#goal;
    latchAll(states);
    try {
      // Waiting for a latch can run code that ends this wait.
      if (this.outcome !== undefined) return true;
      this.outcome = decide();
      if (this.outcome === undefined) return false;
      this.#tokens?.forEach((token, index) => states[index].dequeue(token));
      this.#entries?.forEach((entry) => getWaitQueues().leave(entry));
    } finally {
      for (const state of states) state.unlatch();
    }
    this.onEnd?.();
    return true;
  }

  #pass(): number | undefined {
    const { states, needsAll } = this.#goal;
    if (needsAll) {
      if (!states.every((state) => state.admits(undefined))) return undefined;
      for (const state of states) state.take(undefined);
      return 0;
    }
    for (let index = 0; index < states.length; index++) {
      const token = this.#tokens?.[index];
      if (!states[index].admits(token)) continue;
      states[index].take(token);
      return index;
    }
    return undefined;
  }

  #enqueue(atFront: boolean): void {
    const { states, needsAll } = this.#goal;
    if (!needsAll) this.#tokens = states.map((state) => state.enqueue());
    this.#entries = states.map((state) => getWaitQueues().enter(state, () => this.attempt('stay'), atFront));
  }
}

/** Resolves to what `result` makes of the index of the handle that let the wait pass, or of `TIMED_OUT`. */
export function waitFor<T>(goal: Goal, options: WaitOptions | undefined, result: (index: number) => T): Promise<T> {
  return new Promise<number>((resolve, reject) => {
    const { timeout, signal } = checkWaitOptions(options);
    const waiter = new Waiter(goal, signal);
    const settle = (): void =>
      waiter.outcome === ABORTED ? reject(signal?.reason) : resolve(waiter.outcome as number);
    if (waiter.attempt(timeout === 0 ? 'give up' : 'queue')) return settle();
    const { timers } = getPump();
    const timer = timeout < Infinity ? timers.start(timeout, () => waiter.attempt('give up')) : undefined;
    const stopListening = signal && onAbort(signal, () => waiter.withdraw());
    waiter.onEnd = (): void => {
      timers.cancel(timer);
      stopListening?.();
      settle();
    };
  }).then(result);
}

/** Blocks, and returns the index of the handle that let the wait pass, or `TIMED_OUT`. */
export function blockFor(goal: Goal, options: WaitOptions | undefined): number {
  const { timeout, signal } = checkWaitOptions(options);
  const waiter = new Waiter(goal, signal);
  if (timeout === 0) {
    for (const task of goal.tasks ?? []) void task.isCompleted;
    waiter.attempt('give up');
    // The caller may be polling in a loop that never yields.
    if (waiter.outcome === TIMED_OUT) getPump().refresh();
  } else {
    requireBlocking();
    if (!waiter.attempt(goal.checkDeadlock ? 'queue first' : 'queue')) block(waiter, goal, timeout, signal);
  }
  if (waiter.outcome === ABORTED) throw signal?.reason;
  return waiter.outcome as number;
}

function block(waiter: Waiter, goal: Goal, timeoutMs: number, signal: AbortSignal | undefined): void {
  const { tasks = [] } = goal;
  const isOver = (): boolean => {
    if (waiter.outcome !== undefined || signal?.aborted) return true;
    goal.checkDeadlock?.();
    if (tasks.length > 0) requireTasksCanEnd(goal, tasks);
    return waiter.outcome !== undefined;
  };
  try {
    // Queued calls run meanwhile only if the wait is for tasks, which may be those very calls. Otherwise one could wait
    // for what the call beneath it holds or has yet to signal.
    getPump().block(isOver, timeoutMs, tasks.length > 0);
    waiter.attempt('give up');
  } finally {
    waiter.withdraw();
  }
}

/** Throws if the handles that the wait needs belong to tasks that cannot end while this thread blocks. */
function requireTasksCanEnd({ states, needsAll }: Goal, tasks: readonly Task<unknown>[]): void {
  const reasons = tasks.flatMap((task) => task.deadlockReason() ?? []);
  if (reasons.length < (needsAll ? 1 : states.length)) return;
  throw new DeadlockError(`Blocking on the wait handle of this task would never end: ${reasons[0]}. Await it instead.`);
}
