import { isThenable } from '../task/thenable.js';
import { now } from '../platform/index.js';
import { isCancellation } from '../task/abort.js';
import { cloneThrown, snapshot } from '../wire/index.js';

/** The items of a chunk: an array, a typed array, or a range of whole numbers. */
export type Items = unknown[] | (ArrayBufferView & ArrayLike<unknown>) | { from: number; length: number };

export interface ChunkJob {
  /** Absent when the items are the leading arguments, which is where live arguments work. */
  readonly items?: Items;
  /** No item starts after this long. */
  readonly budgetMs: number;
  /** Whether the results are wanted. */
  readonly collect: boolean;
}

export interface ChunkResult {
  /** How many items succeeded. They are always the first ones. */
  count: number;
  values?: ArrayLike<unknown>;
  ms: number;
  /** What the next item threw. */
  fault?: { error: unknown };
}

/** Items this quick are run in strides, as the signal and the clock would cost more than they do. */
const TINY_MS = 0.001;
const STRIDE = 16;

const MIN_PACKED = 32;

/** Whether a value is one that could change, or be refused, before it is sent. */
export function isComplex(value: unknown): boolean {
  return typeof value === 'object' ? value !== null : typeof value === 'function' || typeof value === 'symbol';
}

/** Whether `error` says that the function was stopped by a signal that it got as its item, or as a property of that. */
function isCanceledByItem(item: unknown, error: unknown): boolean {
  if (typeof item !== 'object' || item === null || ArrayBuffer.isView(item)) return false;
  const values = item instanceof AbortSignal ? [item] : Object.values(item);
  return values.some((value) => value instanceof AbortSignal && isCancellation(error, value));
}

/** A long list of numbers as a typed array, which crosses as one block of memory. Any other list as it is. */
export function packNumbers(list: unknown[]): unknown[] | Int32Array | Float64Array {
  if (list.length < MIN_PACKED) return list;
  let areIntegers = true;
  for (let index = 0; index < list.length; index++) {
    const value = list[index];
    if (typeof value !== 'number') return list;
    if ((value | 0) !== value || (value === 0 && 1 / value < 0)) areIntegers = false;
  }
  const packed = new (areIntegers ? Int32Array : Float64Array)(list.length);
  for (let index = 0; index < list.length; index++) packed[index] = list[index] as number;
  return packed;
}

/** The arguments of a chunk, cut to less than `share` of its items. `undefined` if it cannot be shorter. */
export function shortenChunk(args: unknown[], share: number): unknown[] | undefined {
  const [job, signal] = args.slice(-2) as [ChunkJob, AbortSignal];
  const items = job.items ?? args.slice(0, -2);
  if ('from' in items || items.length < 2) return undefined;
  const kept = (items as unknown[]).slice(0, Math.max(1, Math.floor(items.length * share * 0.9)));
  return job.items ? [{ ...job, items: kept }, signal] : [...kept, job, signal];
}

/** Turns a function of one item into a function of `(...items, job, signal)`. It stops early once `signal` aborts. */
export function overChunks(fn: (item: unknown) => unknown): (...args: unknown[]) => ChunkResult | Promise<ChunkResult> {
  return (...args) => {
    const [job, signal] = args.splice(-2) as [ChunkJob, AbortSignal];
    const items = job.items ?? args;
    const list = 'from' in items ? undefined : items;
    const from = 'from' in items ? items.from : 0;
    const values = job.collect ? new Array<unknown>(items.length) : undefined;
    const began = now();
    let count = 0;
    let checkedAt = began;
    let stride = 1;
    let nextCheck = 0;

    const mayGoOn = (): boolean => {
      const time = now();
      stride = count > 0 && time - checkedAt < TINY_MS * stride ? STRIDE : 1;
      checkedAt = time;
      nextCheck = count + stride;
      return !signal.aborted && (count === 0 || time - began < job.budgetMs);
    };
    const keep = (value: unknown): void => {
      // The function may reuse its result for the next item.
      if (values) values[count] = isComplex(value) && items.length > 1 ? snapshot(value, 'result') : value;
      count++;
    };
    const end = (): ChunkResult => {
      if (values) values.length = count;
      return { count, values: values && packNumbers(values), ms: now() - began };
    };
    const fail = (error: unknown): ChunkResult => {
      // Rethrown, it cancels the chunk's call, as it would a call for this item alone.
      if (isCanceledByItem(list?.[count], error)) throw error;
      return { ...end(), fault: { error: cloneThrown(error) } };
    };

    /** Stops at an item that gives a promise, and returns that. */
    const runWhileSync = (): PromiseLike<unknown> | undefined => {
      while (count < items.length && (count < nextCheck || mayGoOn())) {
        const result = fn(list ? list[count] : from + count);
        if (isThenable(result)) return result;
        keep(result);
      }
      return undefined;
    };
    const runAsync = async (pending: PromiseLike<unknown> | undefined): Promise<void> => {
      for (; pending !== undefined; pending = runWhileSync()) keep(await pending);
    };

    try {
      const pending = runWhileSync();
      return pending === undefined ? end() : runAsync(pending).then(end, fail);
    } catch (error) {
      return fail(error);
    }
  };
}
