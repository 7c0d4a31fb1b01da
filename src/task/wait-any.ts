import type { WaitOptions } from './wait.js';
import { firstOf } from './when-any.js';

/**
 * Blocks until one task is complete, whatever its outcome, and returns its index, or -1 on timeout.
 *
 * @example
 * const first = tasks[Task.waitAnySync(tasks)].resultSync();
 */
export function waitAnySync(tasks: Iterable<unknown>, options?: WaitOptions): number {
  const first = firstOf('Task.waitAnySync', tasks);
  try {
    return first.waitSync(options) ? first.resultSync().index : -1;
  } finally {
    if (first.state === undefined) first.cancel();
  }
}
