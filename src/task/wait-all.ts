import { Composite } from './composite.js';
import { checkList, view } from './from.js';
import { Task } from './task.js';
import type { WaitOptions } from './wait.js';

/**
 * Blocks until every task is complete, whatever its outcome, and returns false on timeout. Like `waitSync`, it leaves
 * the tasks alone: read each one's result or error afterwards.
 *
 * @example
 * if (Task.waitAllSync([a, b], { timeout: 1000 })) console.log(a.resultSync() + b.resultSync());
 */
export function waitAllSync(tasks: Iterable<unknown>, options?: WaitOptions): boolean {
  const parts = checkList('Task.waitAllSync', tasks).map(view);
  const work = new Composite('all', new Task<void>());
  const check = (): void => {
    if (work.pendingCount === 0) work.finish('succeeded', undefined);
  };
  for (const part of parts) if (part.state === undefined) work.watch(part, check, 'peek');
  check();
  try {
    return work.task.waitSync(options);
  } finally {
    work.finish('succeeded', undefined);
  }
}
