import { checkFunction, checkOptions, show } from '../options.js';
import { captureScope } from '../platform/index.js';
import { abortError } from './abort.js';
import { Composite } from './composite.js';
import { outcomeOf } from './outcome.js';
import type { FinalStatus, Task } from './task.js';

export interface ContinueOptions {
  /** The statuses after which the continuation runs. Default: all three. */
  on?: FinalStatus | readonly FinalStatus[] | undefined;
}

const FINAL: readonly unknown[] = ['succeeded', 'faulted', 'canceled'];

const BOUND_CONTINUATION =
  'continueWith passes the task itself, which cannot go to the thread of a bound function. To pass its result, write ' +
  'task.continueWith((done) => fn(done.resultSync())), or task.then(fn).';

/** The task of a generator is the only kind that can be an argument of a call. */
function isStream({ state, outcome }: Task<unknown>): boolean {
  return state === 'succeeded' && Symbol.asyncIterator in Object(outcome);
}

function checkFilter(options: ContinueOptions): readonly unknown[] {
  checkOptions('continueWith', options, ['on']);
  const statuses = options.on === undefined ? FINAL : [options.on].flat();
  if (statuses.length === 0) throw new RangeError('on must name at least one status, but is empty.');
  for (const status of statuses) {
    if (FINAL.includes(status)) continue;
    throw new TypeError(`on must be 'succeeded', 'faulted', 'canceled' or a list of them, but has ${show(status)}.`);
  }
  return statuses;
}

/** @internal See `Task.continueWith`. */
export function continueWith<T, R>(
  antecedent: Task<T>,
  fn: (task: Task<T>) => R,
  options: ContinueOptions | undefined,
  createTask: () => Task<Awaited<R>>,
): Task<Awaited<R>> {
  checkFunction('The continuation', fn);
  const statuses = options === undefined ? FINAL : checkFilter(options);
  const scope = captureScope();
  const work = new Composite('all', createTask());
  const run = (): void => {
    if (work.isDone) return;
    work.started = true;
    if ('with' in fn && !isStream(antecedent)) return work.finish('faulted', new TypeError(BOUND_CONTINUATION));
    work.watch(
      work.call(() => outcomeOf(() => scope.run(() => fn(antecedent)), createTask)),
      work.finishAs,
    );
  };
  const onComplete = (): void => {
    if (statuses.includes(antecedent.state)) return work.later(run);
    const reason = abortError(`The continuation does not run after a task that is '${antecedent.state}'.`);
    if (antecedent.state !== 'succeeded') Object.assign(reason, { cause: antecedent.outcome });
    work.finish('canceled', reason);
  };
  work.started = false;
  work.watch(antecedent, onComplete, 'share');
  return work.task;
}
