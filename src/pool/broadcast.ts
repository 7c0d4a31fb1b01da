import type { Task } from '../task/task.js';
import { whenAll } from '../task/when-all.js';
import { SKIPPED } from './pinning.js';

/** Makes a call for each pool index, and gathers their results in that order. */
export function broadcast(threads: number, callAt: (poolIndex: number) => Task<unknown>): Task<unknown[]> {
  const first = callAt(0);
  // What refuses one call would refuse them all, and is clearer as one error.
  if (first.state === 'faulted' || first.state === 'canceled') return first as Task<never>;
  const all = whenAll(Array.from({ length: threads }, (_, poolIndex) => (poolIndex ? callAt(poolIndex) : first)));
  all.onSettled(() => {
    const results = all.outcome as unknown[];
    if (all.state === 'succeeded') results.splice(0, Infinity, ...results.filter((result) => result !== SKIPPED));
  });
  return all;
}
