import { show } from '../options.js';
import { follow, outcomeOf } from './outcome.js';
import { isTask, Task } from './task.js';
import { isThenable } from './thenable.js';

const watched = /* @__PURE__ */ new WeakMap<object, Task<unknown>>();

/**
 * A task for a value or a promise. A task is returned as it is. A promise that rejects with an `AbortError` gives a
 * canceled task.
 *
 * @example
 * const task = Task.from(fetch(url));
 */
export function from<T>(value: T): Task<Awaited<T>> {
  return isTask(value) ? (value as Task<Awaited<T>>) : follow(new Task<Awaited<T>>(), value);
}

/** @internal A task for whatever `fn` returns or throws. */
export function attempt<T>(fn: () => T): Task<Awaited<T>> {
  return outcomeOf(fn, () => new Task());
}

/** @internal Like `from`, for a task that is only looked at. A long-lived promise gets one reaction, not one a look. */
export function view(value: unknown): Task<unknown> {
  if (isTask(value) || !isThenable(value)) return from(value);
  let task = watched.get(value);
  if (task === undefined) watched.set(value, (task = from(value)));
  task.observe();
  return task;
}

/** @internal */
export function checkList<T>(name: string, list: Iterable<T>): T[] {
  if (typeof list === 'object' && typeof list?.[Symbol.iterator] === 'function') return [...list];
  throw new TypeError(
    `${name} takes an array or another iterable, but got ${isThenable(list) ? 'a single task' : show(list)}.`,
  );
}
