import { Composite } from './composite.js';
import { checkList, view } from './from.js';
import { Task } from './task.js';

/** A complete task, and its position among those that were passed. */
export interface Completed<T> {
  index: number;
  task: Task<T>;
}

/**
 * Succeeds as soon as one task is complete, whatever its outcome. The others go on, and their faults count as seen.
 *
 * @example
 * const { index, task } = await Task.whenAny([primes.nthPrime(1e6), Task.delay(100)]);
 */
export function whenAny<T extends readonly unknown[] | []>(tasks: T): Task<Completed<Awaited<T[number]>>>;
export function whenAny<T>(tasks: Iterable<T>): Task<Completed<Awaited<T>>>;
export function whenAny(tasks: Iterable<unknown>): Task<Completed<unknown>> {
  return firstOf('Task.whenAny', tasks);
}

/** @internal */
export function firstOf(name: string, tasks: Iterable<unknown>): Task<Completed<unknown>> {
  const parts = checkList(name, tasks).map(view);
  if (parts.length === 0) throw new RangeError(`${name} needs at least one task, but got none.`);
  const work = new Composite('any', new Task<Completed<unknown>>());
  const win = (task: Task<unknown>): void => {
    work.stopAfter(task);
    work.finish('succeeded', { index: parts.indexOf(task), task });
  };
  for (const part of parts) work.watch(part, win, 'share');
  return work.task;
}
