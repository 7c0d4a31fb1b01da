import { InvalidOperationError } from '../errors.js';
import { checkFunction, show } from '../options.js';
import { isTask, type Task } from '../task/task.js';
import { AsyncResult, checkCallback, type AsyncCallback } from './async-result.js';
import { callHere, start } from './start.js';

type Target<A extends unknown[], R> = (...args: A) => R | Task<R>;

/** An immutable list of functions that can be invoked, or begun and ended. */
export class Delegate<A extends unknown[], R> {
  readonly #targets: readonly Target<A, R>[];

  /** @internal */
  constructor(targets: readonly Target<A, R>[]) {
    this.#targets = targets;
  }

  /**
   * Calls each function in turn and returns the last one's result; a throw skips the rest. A self-contained function
   * runs on this thread. A bound one runs on its executor while this thread blocks.
   */
  invoke(...args: A): R {
    let result: unknown;
    for (const target of this.#targets) {
      result = callHere(target, args);
      if (isTask(result)) result = result.resultSync();
    }
    return result as R;
  }

  /** Starts the function on another thread. `callback` runs on this one when it is complete, even if this one blocks. */
  beginInvoke<S = undefined>(
    args: Readonly<A>,
    callback?: AsyncCallback<Awaited<R>, S, Delegate<A, R>> | null,
    state?: S,
  ): AsyncResult<Awaited<R>, S, Delegate<A, R>> {
    if (this.#targets.length > 1) {
      throw new TypeError('beginInvoke needs a delegate with one function. Begin each of getInvocationList().');
    }
    if (!Array.isArray(args))
      throw new TypeError(`beginInvoke takes the arguments as an array, but got ${show(args)}.`);
    checkCallback(callback);
    const task = start(this.#targets[0], args as A) as Task<Awaited<R>>;
    const result = new AsyncResult<Awaited<R>, S, Delegate<A, R>>(task, state as S, this, false);
    if (callback) task.continueWith(() => callback(result));
    return result;
  }

  /** Blocks until the call is complete, then returns its result or throws its error. Once per call, and optional. */
  endInvoke(result: AsyncResult<Awaited<R>>): Awaited<R> {
    if (!isTask(result?.task))
      throw new TypeError(`endInvoke takes what beginInvoke returned, but got ${show(result)}.`);
    if (result.asyncDelegate !== this) {
      throw new InvalidOperationError('This delegate did not begin the call. Use result.asyncDelegate.endInvoke.');
    }
    if (result.isEnded) throw new InvalidOperationError('endInvoke was already called for this call. Keep its result.');
    result.isEnded = true;
    try {
      return result.task.resultSync();
    } finally {
      // A wait that was refused has not ended the call.
      result.isEnded = result.task.state !== undefined;
    }
  }

  /** A delegate that calls these functions, then those of `others`. */
  combine(...others: (Delegate<A, R> | Target<A, R>)[]): Delegate<A, R> {
    return new Delegate([this, ...others].flatMap((each) => Delegate.#targetsOf(each)));
  }

  /** A delegate without the last occurrence of `other`'s functions, or `undefined` if none would be left. */
  remove(other: Delegate<A, R> | Target<A, R>): Delegate<A, R> | undefined {
    const unwanted = Delegate.#targetsOf(other);
    const targets = this.#targets;
    const at = targets.findLastIndex((_, first) => unwanted.every((fn, index) => targets[first + index] === fn));
    if (at < 0) return this;
    return targets.length > unwanted.length ? new Delegate(targets.toSpliced(at, unwanted.length)) : undefined;
  }

  /** One delegate for each function, in order. */
  getInvocationList(): Delegate<A, R>[] {
    return this.#targets.length === 1 ? [this] : this.#targets.map((target) => new Delegate([target]));
  }

  static #targetsOf<A extends unknown[], R>(value: Delegate<A, R> | Target<A, R>): readonly Target<A, R>[] {
    return value instanceof Delegate ? value.#targets : [checkFunction('What is combined or removed', value)];
  }
}

/**
 * Wraps a bound or self-contained function in the Begin/End pattern.
 *
 * @example
 * const add = delegate((a: number, b: number) => a + b);
 * const result = add.beginInvoke([10, 20]);
 * console.log(add.endInvoke(result));
 */
export function delegate<A extends unknown[], R>(fn: (...args: A) => Task<R>): Delegate<A, R>;
export function delegate<A extends unknown[], R>(fn: (...args: A) => R): Delegate<A, R>;
export function delegate<A extends unknown[], R>(fn: Target<A, R>): Delegate<A, R> {
  return new Delegate([checkFunction('The argument of delegate', fn)]);
}
