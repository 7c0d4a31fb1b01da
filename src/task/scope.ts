import { InvalidOperationError } from '../errors.js';
import { checkFunction, checkOptions, checkSignal } from '../options.js';
import { abortError, isCancellation } from './abort.js';
import { aggregate } from './aggregate.js';
import { Composite } from './composite.js';
import { attempt, from } from './from.js';
import { isPromised } from './outcome.js';
import { awaitAbort, type SignalOptions } from './signal.js';
import { Task } from './task.js';

/** What the function given to `Task.scope` gets. */
export interface TaskScope {
  /** Aborts at the first fault, or when the scope is canceled. */
  readonly signal: AbortSignal;
  /** Makes a task or a promise a child of the scope, and returns it as a task. */
  add<Child extends Task<unknown>>(child: Child): Child;
  add<T>(child: PromiseLike<T>): Task<T>;
}

/**
 * Runs `body`, and ends only when it and all the children it added have stopped. The first fault cancels the rest;
 * an `AggregateError` then holds the faults. Otherwise the result is what `body` returned. The `signal` option
 * cancels the children too, and the scope once they have stopped.
 *
 * @example
 * await Task.scope(async (scope) => {
 *   for (const path of paths) scope.add(files.compress(path, scope.signal));
 * });
 */
export function scope<R>(body: (scope: TaskScope) => R, options: SignalOptions = {}): Task<Awaited<R>> {
  checkFunction('The body of a scope', body);
  checkOptions('Task.scope', options, ['signal']);
  const outerSignal = checkSignal('signal', options.signal);

  const work = new Composite('stopped', new Task<Awaited<R>>());
  const controller = new AbortController();
  const { signal } = controller;
  const cancelable = new Set<Task<unknown>>();
  // A set, as the body often rethrows the error of a child that it awaited.
  const faults = new Set<unknown>();
  let main: Task<unknown> | undefined = undefined;

  const check = (): void => {
    if (main?.state === undefined || !work.hasNoParts || work.isDone) return;
    if (faults.size > 0) work.finish('faulted', aggregate('Task.scope', [...faults]));
    else if (outerSignal?.aborted) work.finish('canceled', outerSignal.reason);
    else work.finishAs(main);
  };

  const cancelRest = (reason: unknown): void => {
    if (signal.aborted) return;
    controller.abort(reason);
    for (const child of [...cancelable].reverse()) child.cancel(signal.reason);
  };

  const onComplete = (child: Task<unknown>): void => {
    const isFault = child.state === 'faulted' && !isCancellation(child.outcome, signal);
    if (isFault) faults.add(child.outcome);
    if (isFault || (child === main && child.state !== 'succeeded')) {
      if (!signal.aborted) cancelRest(abortError('Another part of the scope failed.'));
    }
    check();
  };

  const adopt = (child: Task<unknown>): void => {
    // A promise is left to settle: canceling its task would not stop it, only hide its error.
    if (!isPromised(child)) {
      if (signal.aborted) child.cancel(signal.reason);
      else cancelable.add(child);
      // Not at completion: a generator's task is complete while the generator still runs.
      child.onStopped(() => cancelable.delete(child));
    }
    work.watch(child, onComplete);
  };

  const add = <T>(child: PromiseLike<T>): Task<T> => {
    if (typeof child?.then !== 'function') {
      throw new TypeError('scope.add takes a task or a promise. Call the function, and add what it returns.');
    }
    if (main !== undefined && work.task.isStopped) {
      throw new InvalidOperationError('The scope has ended. Add children before its body and other children finish.');
    }
    const task = from(child) as Task<T>;
    adopt(task);
    return task;
  };

  work.onPartsStopped = check;
  work.onEnd = (reason) => work.task.state === 'canceled' && cancelRest(reason());
  if (outerSignal?.aborted) work.task.cancel(outerSignal.reason);
  if (work.isDone) return work.task;
  if (outerSignal) work.task.onSettled(awaitAbort(outerSignal, () => cancelRest(outerSignal.reason)));
  main = attempt(() => body({ signal, add }));
  adopt(main);
  return work.task;
}
