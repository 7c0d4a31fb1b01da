import { show } from '../options.js';
import type { Task } from '../task/task.js';
import type { WaitOptions } from '../task/wait.js';
import type { HandleState } from './state.js';
import { blockFor, TIMED_OUT, waitFor, type Goal } from './waiter.js';

/** @internal A brand, as a handle may come from another copy of the library. */
export const STATE: unique symbol = /* @__PURE__ */ Symbol.for('offthread.waitHandle');

/** @internal */
export const PENDING_TASK: unique symbol = /* @__PURE__ */ Symbol.for('offthread.waitHandle.task');

function passed(index: number): boolean {
  return index !== TIMED_OUT;
}

/**
 * Something in shared memory that threads can wait for. Pass a handle in a call's arguments or result, at any
 * depth, and both sides have the same one.
 *
 * @example
 * const index = await WaitHandle.waitAny([stop, workReady], { timeout: 1000 });
 */
export abstract class WaitHandle {
  readonly #goal: Goal;

  /** @internal */
  constructor(state: HandleState) {
    if (state === undefined) throw new TypeError('WaitHandle is abstract. Make an event or a Semaphore instead.');
    this.#goal = { states: [state] };
  }

  /** @internal */
  get [STATE](): HandleState {
    return this.#goal.states[0];
  }

  /** @internal The task of this thread's that will set the handle, if it is an `asyncWaitHandle` that is not yet set. */
  get [PENDING_TASK](): Task<unknown> | undefined {
    return undefined;
  }

  /** Resolves to true once the handle lets this wait pass, and to false on timeout. */
  wait(options?: WaitOptions): Promise<boolean> {
    return waitFor(this.#goal, options, passed);
  }

  /** Like `wait`, but blocks this thread. */
  waitSync(options?: WaitOptions): boolean {
    return passed(blockFor(this.#goal, options));
  }

  /** Resolves to the lowest index of a handle that is signalled, and takes from that one only; -1 on timeout. */
  static async waitAny(handles: Iterable<WaitHandle>, options?: WaitOptions): Promise<number> {
    const { goal, indexes } = anyOf(handles);
    return waitFor(goal, options, (index) => indexes[index] ?? TIMED_OUT);
  }

  /** Like `waitAny`, but blocks this thread. */
  static waitAnySync(handles: Iterable<WaitHandle>, options?: WaitOptions): number {
    const { goal, indexes } = anyOf(handles);
    return indexes[blockFor(goal, options)] ?? TIMED_OUT;
  }

  /** Resolves to true once all are signalled at one moment, and takes from all. Until then it takes from none. */
  static async waitAll(handles: Iterable<WaitHandle>, options?: WaitOptions): Promise<boolean> {
    return waitFor(allOf(handles), options, passed);
  }

  /** Like `waitAll`, but blocks this thread. */
  static waitAllSync(handles: Iterable<WaitHandle>, options?: WaitOptions): boolean {
    return passed(blockFor(allOf(handles), options));
  }
}

function anyOf(handles: Iterable<WaitHandle>): { goal: Goal; indexes: number[] } {
  const { states, tasks, indexes } = distinctStates('waitAny', handles);
  return { goal: { states, tasks }, indexes };
}

function allOf(handles: Iterable<WaitHandle>): Goal {
  const { states, tasks, repeat } = distinctStates('waitAll', handles);
  if (repeat === undefined) return { states, tasks, needsAll: true };
  throw new RangeError(`waitAll takes each handle once, but handles[${repeat}] is there already.`);
}

interface Distinct {
  states: HandleState[];
  tasks: Task<unknown>[];
  /** Where each state first occurs. */
  indexes: number[];
  /** Where one first occurs again. */
  repeat?: number;
}

function distinctStates(method: string, handles: Iterable<WaitHandle>): Distinct {
  if (typeof handles?.[Symbol.iterator] !== 'function') {
    throw new TypeError(`${method} takes an array of wait handles, but got ${show(handles)}.`);
  }
  const distinct: Distinct = { states: [], tasks: [], indexes: [] };
  const ids = new Set<string>();
  [...handles].forEach((handle, index) => {
    const state = handle?.[STATE];
    if (state === undefined) {
      throw new TypeError(
        `handles[${index}] must be an event or a Semaphore, but is ${show(handle)}. ` +
          'For a Mutex use lock(), and for tasks Task.whenAny or Task.whenAll.',
      );
    }
    if (ids.has(state.memory.id)) return void (distinct.repeat ??= index);
    ids.add(state.memory.id);
    distinct.states.push(state);
    distinct.indexes.push(index);
    const task = handle[PENDING_TASK];
    if (task) distinct.tasks.push(task);
  });
  if (ids.size === 0) throw new RangeError(`${method} needs at least one wait handle.`);
  return distinct;
}
