import type { CallTask } from './pool/executor.js';
import { ThreadPool } from './thread-pool.js';
import { delay } from './task/delay.js';
import { from } from './task/from.js';
import { hedge } from './task/hedge.js';
import { scope } from './task/scope.js';
import { isTask, Task as TaskClass } from './task/task.js';
import { waitAllSync } from './task/wait-all.js';
import { waitAnySync } from './task/wait-any.js';
import { whenAll } from './task/when-all.js';
import { whenAny } from './task/when-any.js';
import { whenEach } from './task/when-each.js';

/** The ways to make and combine tasks. */
export interface TaskStatics {
  readonly prototype: Task<unknown>;
  [Symbol.hasInstance](value: unknown): value is Task<unknown>;
  /** Runs a self-contained function on `ThreadPool.current`. */
  readonly run: typeof run;
  readonly from: typeof from;
  readonly delay: typeof delay;
  readonly whenAll: typeof whenAll;
  readonly whenAny: typeof whenAny;
  readonly whenEach: typeof whenEach;
  readonly waitAllSync: typeof waitAllSync;
  readonly waitAnySync: typeof waitAnySync;
  readonly hedge: typeof hedge;
  readonly scope: typeof scope;
}

function run<Args extends unknown[], R>(fn: (...args: Args) => R, ...args: Args): CallTask<R> {
  return ThreadPool.current.run(fn, ...args);
}

// The statics are not on the class, so that a bundle which never names `Task` leaves them out.
function assemble(): TaskStatics {
  function Task(): never {
    throw new TypeError('Task is not a constructor. Use Task.run, Task.from or a TaskCompletionSource.');
  }
  // The name is set again because a minifier shortens it.
  Object.defineProperties(Task, { name: { value: 'Task' }, [Symbol.hasInstance]: { value: isTask } });
  const statics = { run, from, delay, whenAll, whenAny, whenEach, waitAllSync, waitAnySync, hedge, scope };
  return Object.assign(Task, statics, { prototype: TaskClass.prototype }) as unknown as TaskStatics;
}

/**
 * The caller's handle on a call: a promise that can also be polled, blocked on and canceled.
 *
 * @example
 * const [small, large] = await Task.whenAll([primes.nthPrime(10), primes.nthPrime(1_000_000)]);
 */
export type Task<T> = TaskClass<T>;
export const Task: TaskStatics = /* @__PURE__ */ assemble();
