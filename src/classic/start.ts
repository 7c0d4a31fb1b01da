import { ThreadPool } from '../pool/thread-pool.js';
import { attempt } from '../task/from.js';
import type { Task } from '../task/task.js';

/** @internal Starts a bound function on its executor, and a self-contained one on the current pool. */
export function start<A extends unknown[], R>(fn: (...args: A) => R, args: A): Task<Awaited<R>> {
  return attempt(() => ('with' in fn ? fn(...args) : ThreadPool.current.run(fn, ...args))) as Task<Awaited<R>>;
}
