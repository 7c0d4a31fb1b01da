import { checkDuration, checkFunction, checkOptions, checkSignal } from '../options.js';
import { captureScope } from '../platform/index.js';
import { aggregate } from './aggregate.js';
import { Composite } from './composite.js';
import { delay } from './delay.js';
import { attempt, checkList } from './from.js';
import { cancelOnAbort, type SignalOptions } from './signal.js';
import { Task } from './task.js';

export interface HedgeOptions extends SignalOptions {
  /** Milliseconds between the start of one attempt and the next. Default: 0, all at once. */
  delay?: number | undefined;
}

type Attempt<T = unknown> = (signal: AbortSignal) => T;

/**
 * Starts the attempts one after another, `delay` apart or as soon as one fails. The first success wins, and the rest
 * are canceled. If all fail, an `AggregateError` holds their errors in order.
 *
 * @example
 * const row = await Task.hedge([(signal) => primary.read(id, signal), (signal) => replica.read(id, signal)], { delay: 20 });
 */
export function hedge<A extends readonly Attempt[] | []>(
  attempts: A,
  options?: HedgeOptions,
): Task<Awaited<ReturnType<A[number]>>>;
export function hedge<T>(attempts: Iterable<Attempt<T>>, options?: HedgeOptions): Task<Awaited<T>>;
export function hedge(attempts: Iterable<Attempt>, options: HedgeOptions = {}): Task<unknown> {
  const fns = checkList('Task.hedge', attempts).map((fn, index) => checkFunction(`attempts[${index}]`, fn));
  if (fns.length === 0) throw new RangeError('Task.hedge needs at least one attempt, but got none.');
  checkOptions('Task.hedge', options, ['delay', 'signal']);
  const gap = checkDuration('delay', options.delay ?? 0);
  const signal = checkSignal('signal', options.signal);

  const scope = captureScope();
  const work = new Composite('any', new Task<unknown>());
  const started: Task<unknown>[] = [];
  const controllers: AbortController[] = [];
  let winner = -1;
  let pause: Task<void> | undefined;

  const onComplete = (task: Task<unknown>): void => {
    if (task.state === 'succeeded') {
      winner = started.indexOf(task);
      work.finishAs(task);
    } else if (controllers.length < fns.length) {
      work.later(startNext);
    } else if (started.length === fns.length && started.every((each) => each.state && each.state !== 'succeeded')) {
      const errors = started.map((each) => each.outcome);
      work.finish('faulted', aggregate('Task.hedge', errors));
    }
  };

  const startOne = (): void => {
    const controller = new AbortController();
    const fn = fns[controllers.push(controller) - 1];
    const task = attempt(() => scope.run(() => fn(controller.signal)));
    started.push(task);
    work.watch(task, onComplete);
  };

  const canStart = (): boolean => !work.isDone && controllers.length < fns.length;

  function startNext(): void {
    pause?.cancel();
    if (canStart()) startOne();
    while (gap === 0 && canStart()) startOne();
    if (!canStart()) return;
    pause = delay(gap);
    work.watch(pause, ({ state }) => state === 'succeeded' && work.later(startNext));
  }

  work.onEnd = (reason) => controllers.forEach((each, index) => index !== winner && each.abort(reason()));
  cancelOnAbort(work.task, signal);
  startNext();
  return work.task;
}
