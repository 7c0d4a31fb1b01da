import { checkFunction, checkInteger, checkOptions, checkSignal, show } from '../options.js';
import type { Task } from '../task/task.js';
import { Loop, type LoopPlan, type Sink } from './loop.js';
import { runnerOf } from './runner.js';
import { ListSource, sourceOf, type Source } from './source.js';
import { ResultStream } from './stream.js';

export interface ParallelOptions {
  /** The most items in progress at once. Default: enough to keep the executor busy. */
  maxConcurrency?: number | undefined;
  /** Cancels the loop: no more items start. */
  signal?: AbortSignal | undefined;
  /** Hears how many items are done. `total` is known for arrays and ranges. */
  onProgress?: ((done: number, total: number | undefined) => void) | undefined;
  /** Whether results come in the order of the items, or as they complete. Default: true. */
  ordered?: boolean | undefined;
}

type Items<T> = Iterable<T> | AsyncIterable<T>;
type Body<T, R> = (item: T) => PromiseLike<R>;
type Plan = Omit<LoopPlan<unknown>, 'sink'> & { ordered: boolean };

function planOf(
  name: string,
  source: Source,
  fn: Body<never, unknown>,
  collect: boolean,
  options: ParallelOptions = {},
): Plan {
  const runner = runnerOf(checkFunction(`The function given to ${name}`, fn), collect);
  checkOptions(name, options, ['maxConcurrency', 'signal', 'onProgress', 'ordered']);
  const { maxConcurrency, signal, onProgress, ordered = true } = options;
  if (typeof ordered !== 'boolean') throw new TypeError(`ordered must be true or false, but is ${show(ordered)}.`);
  if (maxConcurrency !== undefined) checkInteger('maxConcurrency', maxConcurrency, 1);
  if (onProgress !== undefined) checkFunction('onProgress', onProgress);
  const maxCalls = runner.maxCalls(maxConcurrency === Infinity ? undefined : maxConcurrency);
  return { name, source, runner, maxCalls, signal: checkSignal('signal', signal), onProgress, ordered };
}

function collector<R>({ source, ordered }: Plan): Sink<R[]> {
  const results = new Array<R>(source.total ?? 0);
  /** Chunks that came before their turn, by their first index. */
  const early = new Map<number, ArrayLike<unknown>>();
  let length = 0;
  return {
    needsPrefix: false,
    room: () => Infinity,
    accept(start, chunk) {
      early.set(ordered ? start : length, chunk);
      for (let values; (values = early.get(length)); length += values.length) {
        early.delete(length);
        for (let index = 0; index < values.length; index++) results[length + index] = values[index] as R;
      }
    },
    result: () => results,
  };
}

const DISCARD: Sink<void> = { needsPrefix: false, room: () => Infinity, accept() {}, result() {} };

/**
 * Runs a bound function over many items, on whatever executor it is bound to. Items travel in chunks that size
 * themselves. A fault stops new items, and the loop then faults with an `AggregateError`.
 */
export const Parallel = {
  /**
   * The results of `fn` for each item.
   *
   * @example
   * const digests = await Parallel.map(paths, files.digest);
   */
  map<T, R>(items: Items<T>, fn: Body<T, R>, options?: ParallelOptions): Task<R[]> {
    const plan = planOf('Parallel.map', sourceOf('Parallel.map', items), fn, true, options);
    return new Loop({ ...plan, sink: collector<R>(plan) }).start();
  },

  /**
   * Calls `fn` with each item, and drops the results.
   *
   * @example
   * await Parallel.forEach(paths, files.compress, { maxConcurrency: 2 });
   */
  forEach<T>(items: Items<T>, fn: Body<T, unknown>, options?: ParallelOptions): Task<void> {
    const plan = planOf('Parallel.forEach', sourceOf('Parallel.forEach', items), fn, false, options);
    return new Loop({ ...plan, sink: DISCARD }).start();
  },

  /**
   * Calls `fn` with each whole number from `from` up to, but not including, `to`.
   *
   * @example
   * await Parallel.for(0, height, image.renderRow);
   */
  for(from: number, to: number, fn: Body<number, unknown>, options?: ParallelOptions): Task<void> {
    checkInteger('from', from, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    checkInteger('to', to, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    const source = new ListSource({ from, length: Math.max(0, to - from) });
    return new Loop({ ...planOf('Parallel.for', source, fn, false, options), sink: DISCARD }).start();
  },

  /**
   * The results of `fn`, as they are read. Memory stays bounded, even over an endless source.
   *
   * @example
   * for await (const record of Parallel.stream(lines, parser.parse)) console.log(record);
   */
  stream<T, R>(items: Items<T>, fn: Body<T, R>, options?: ParallelOptions): AsyncIterableIterator<R> {
    const plan = planOf('Parallel.stream', sourceOf('Parallel.stream', items), fn, true, options);
    return new ResultStream<R>(plan.ordered, plan.maxCalls, (sink) => new Loop({ ...plan, sink }));
  },
};
