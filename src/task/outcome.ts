// Makes a task end as a value, a promise or a function does. Each function takes the blank task as an argument, so
// that the `Task` class can import this file without a cycle.
import type { FinalStatus, Task } from './task.js';
import { isThenable } from './thenable.js';
import { isTask, type Work } from './work.js';

/** The work behind a promise, which nothing can cancel or hurry. */
const PROMISED: Work = {
  deadlockReason: () => 'it waits for a promise, which only the event loop of the blocked thread can settle',
};

/** @internal Whether a task stands for a plain promise. */
export function isPromised(task: Task<unknown>): boolean {
  return task.work === PROMISED;
}

/** @internal Returns `task`, which ends as `value` does. */
export function follow<T>(task: Task<T>, value: unknown): Task<T> {
  if (!isThenable(value)) return (task.settle('succeeded', value), task);
  const end = (state: FinalStatus, outcome: unknown): void => {
    task.markStopped();
    task.settle(state, outcome);
  };
  task.assign(PROMISED).stopLater();
  Promise.resolve(value).then(
    (result) => end('succeeded', result),
    (error: unknown) => end((error as Error | undefined)?.name === 'AbortError' ? 'canceled' : 'faulted', error),
  );
  return task;
}

/** @internal A task for whatever `fn` returns or throws. */
export function outcomeOf<T>(fn: () => T, createTask: () => Task<Awaited<T>>): Task<Awaited<T>> {
  try {
    const value = fn();
    return isTask(value) ? (value as Task<Awaited<T>>) : follow(createTask(), value);
  } catch (error) {
    const task = createTask();
    task.settle('faulted', error);
    return task;
  }
}
