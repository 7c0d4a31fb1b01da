import { aggregate } from './aggregate.js';
import { Composite } from './composite.js';
import { checkList, from } from './from.js';
import { Task } from './task.js';

/**
 * Waits for every task, even after one has faulted, and gives their values in order. It faults with an
 * `AggregateError` of all the faults; failing that, it is canceled if any task was. Canceling it cancels them all.
 *
 * @example
 * const [prime, digest] = await Task.whenAll([primes.nthPrime(1000), files.digest('a.bin')]);
 */
export function whenAll<T extends readonly unknown[] | []>(tasks: T): Task<{ -readonly [K in keyof T]: Awaited<T[K]> }>;
export function whenAll<T>(tasks: Iterable<T>): Task<Awaited<T>[]>;
export function whenAll(tasks: Iterable<unknown>): Task<unknown[]> {
  const parts = checkList('Task.whenAll', tasks).map(from);
  const work = new Composite('all', new Task<unknown[]>());
  let watchingAll = false;
  const check = (): void => {
    if (!watchingAll || work.pendingCount > 0) return;
    const faults = parts.filter((part) => part.state === 'faulted').map((part) => part.outcome);
    const canceled = parts.find((part) => part.state === 'canceled');
    if (faults.length > 0) return work.finish('faulted', aggregate('Task.whenAll', faults));
    if (canceled) return work.finishAs(canceled);
    const values = parts.map((part) => part.outcome);
    work.finish('succeeded', values);
  };
  for (const part of parts) work.watch(part, check);
  watchingAll = true;
  check();
  return work.task;
}
