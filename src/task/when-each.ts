import { checkList, view } from './from.js';
import type { Completed } from './when-any.js';

/**
 * Gives each task as it completes, whatever its outcome. Leaving the loop early lets the others go on.
 *
 * @example
 * for await (const { index, task } of Task.whenEach(tasks)) console.log(index, await task.settled());
 */
export function whenEach<T extends readonly unknown[] | []>(
  tasks: T,
): AsyncIterableIterator<Completed<Awaited<T[number]>>>;
export function whenEach<T>(tasks: Iterable<T>): AsyncIterableIterator<Completed<Awaited<T>>>;
export function whenEach(tasks: Iterable<unknown>): AsyncIterableIterator<Completed<unknown>> {
  type Step = IteratorResult<Completed<unknown>, undefined>;
  const END: Step = { done: true, value: undefined };
  const parts = checkList('Task.whenEach', tasks).map(view);
  // The nth task to complete answers the nth call of `next`, whichever of the two comes first.
  const completed: Completed<unknown>[] = [];
  const readers = new Map<number, (step: Step) => void>();
  let total = parts.length;
  let asked = 0;
  const subscriptions = parts.map((task, index) => {
    task.observe();
    return task.onSettled(() => {
      const position = completed.push({ index, task }) - 1;
      readers.get(position)?.({ done: false, value: completed[position] });
      readers.delete(position);
    });
  });
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    async next(): Promise<Step> {
      if (asked >= total) return END;
      const position = asked++;
      if (position < completed.length) return { done: false, value: completed[position] };
      return new Promise((resolve) => readers.set(position, resolve));
    },
    async return(): Promise<Step> {
      total = 0;
      for (const unsubscribe of subscriptions.splice(0)) unsubscribe();
      for (const reader of readers.values()) reader(END);
      return END;
    },
  };
}
