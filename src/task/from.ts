import { show } from '../options.js';
import { isTask, settledTask, Task, type FinalStatus, type Work } from './task.js';

/** The work behind a promise, which nothing can cancel or hurry. */
const PROMISED: Work = {
  deadlockReason: () => 'it waits for a promise, which only the event loop of the blocked thread can settle',
};

const watched = /* @__PURE__ */ new WeakMap<object, Task<unknown>>();

/** @internal */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  const isObject = (typeof value === 'object' && value !== null) || typeof value === 'function';
  // Reading `then` is left to the promise machinery where it is a getter, which must run only once.
  return isObject && 'then' in value && (value instanceof Promise || mayBeCallable(value));
}

function mayBeCallable(value: object): boolean {
  return (
    Object.getOwnPropertyDescriptor(value, 'then')?.get !== undefined ||
    typeof Reflect.get(value, 'then') === 'function'
  );
}

/** @internal Whether a task stands for a plain promise. */
export function isPromised(task: Task<unknown>): boolean {
  return task.work === PROMISED;
}

/**
 * A task for a value or a promise. A task is returned as it is. A promise that rejects with an `AbortError` gives a
 * canceled task.
 *
 * @example
 * const task = Task.from(fetch(url));
 */
export function from<T>(value: T): Task<Awaited<T>> {
  if (isTask(value)) return value as Task<Awaited<T>>;
  if (!isThenable(value)) return settledTask('succeeded', value);
  const task = new Task<Awaited<T>>(PROMISED);
  const end = (state: FinalStatus, outcome: unknown): void => {
    task.markStopped();
    task.settle(state, outcome);
  };
  task.stopLater();
  Promise.resolve(value).then(
    (result) => end('succeeded', result),
    (error: unknown) => end((error as Error | undefined)?.name === 'AbortError' ? 'canceled' : 'faulted', error),
  );
  return task;
}

/** @internal A task for whatever `fn` returns or throws. */
export function attempt<T>(fn: () => T): Task<Awaited<T>> {
  try {
    return from(fn());
  } catch (error) {
    return settledTask('faulted', error);
  }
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
