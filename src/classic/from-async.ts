import { checkFunction } from '../options.js';
import { captureScope } from '../platform/index.js';
import { Composite } from '../task/composite.js';
import { attempt } from '../task/from.js';
import { isTask, Task } from '../task/task.js';

/**
 * Turns a Begin/End pair into a task. `begin` gets the callback to pass on, and `end` gets what that is called with.
 *
 * @example
 * const sum = await fromAsync((callback) => add.beginInvoke([1, 2], callback), (result) => add.endInvoke(result));
 */
export function fromAsync<H, R>(
  begin: (callback: (result: unknown) => void) => H,
  end: (result: H) => R,
): Task<Awaited<R>> {
  checkFunction('begin', begin);
  checkFunction('end', end);
  const scope = captureScope();
  const work = new Composite('any', new Task<Awaited<R>>());
  const calledBack = new Task<[H]>();
  let operation: unknown;
  const onCallback = (): void => {
    const ended = attempt(() => scope.run(() => end(...calledBack.resultSync())));
    // An End method reports a canceled operation by throwing its reason.
    const wasCanceled = isTask(operation) && operation.state === 'canceled' && operation.outcome === ended.outcome;
    work.watch(ended, wasCanceled ? () => work.finish('canceled', ended.outcome) : work.finishAs);
  };
  work.watch(calledBack, onCallback, 'share');
  try {
    operation = (begin((result) => void calledBack.settle('succeeded', [result])) as { task?: unknown } | undefined)
      ?.task;
  } catch (error) {
    work.finish('faulted', error);
  }
  // Knowing the task behind the callback lets this one be blocked on, and pass a cancellation on.
  if (isTask(operation) && !work.isDone) work.watch(operation, () => {});
  return work.task;
}
