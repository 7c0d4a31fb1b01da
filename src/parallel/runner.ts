import { usableCores } from '../platform/index.js';
import { partsOf } from '../pool/bind.js';
import { isThenable } from '../task/thenable.js';
import { isComplex, packNumbers, type ChunkJob, type ChunkResult, type Items } from '../target/each.js';
import { marks } from '../wire/transfer.js';

/** How a loop calls its function. */
export interface Runner {
  /** Whether a call can carry many items. */
  readonly isChunked: boolean;
  /** How long a call should take for its own cost not to matter. */
  readonly targetMs: number;
  maxCalls(maxConcurrency: number | undefined): number;
  /** How many of the first `count` items can go in one call. */
  fit(items: Items, count: number): number;
  call(items: Items, budgetMs: number, stop: AbortSignal | undefined): unknown;
  read(outcome: unknown): ChunkResult;
}

const LOCAL_TARGET_MS = 4;
const DISTANT_TARGET_MS = 50;
/** Objects are spread into arguments, of which a call can have only so many. */
const MAX_OBJECTS = 1024;
/** What was moved cannot be sent again, so its chunks are never handed back, and are short instead. */
const MAX_MOVED = 32;

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

function hasObject(items: unknown[]): boolean {
  for (let index = 0; index < items.length; index++) if (isComplex(items[index])) return true;
  return false;
}

/** A stream ends with its call, so it could not be sent again if a thread handed it back. */
function holdsStream(item: unknown): boolean {
  if (!isObject(item)) return false;
  if (Symbol.asyncIterator in item) return true;
  if (Object.getPrototypeOf(item) !== Object.prototype) return false;
  return Object.values(item).some((value) => isObject(value) && Symbol.asyncIterator in value);
}

function unknownWidth(): number {
  return Math.max(16, usableCores() * 2);
}

/** `width` is how many calls the executor runs at once, if it knows. */
function chunked(
  each: (...args: unknown[]) => unknown,
  collect: boolean,
  width: number | undefined,
  maxQueue = Infinity,
): Runner {
  return {
    isChunked: true,
    targetMs: width === undefined ? DISTANT_TARGET_MS : LOCAL_TARGET_MS,
    maxCalls(maxConcurrency) {
      if (width === undefined) return maxConcurrency ?? unknownWidth();
      // A second call for each thread keeps it busy while the caller hears of the first. One thread stays in order.
      return Math.min(maxConcurrency ?? Infinity, width === 1 ? 1 : width + Math.min(width, maxQueue));
    },
    fit(items, count) {
      if (!Array.isArray(items) || !hasObject(items)) return count;
      const most = Math.min(count, marks.count > 0 ? MAX_MOVED : MAX_OBJECTS);
      for (let index = 0; index < most; index++) if (holdsStream(items[index])) return Math.max(1, index);
      return most;
    },
    call(items, budgetMs, stop) {
      if (Array.isArray(items) && hasObject(items)) {
        return each(...items, { budgetMs: marks.count > 0 ? Infinity : budgetMs, collect } satisfies ChunkJob, stop);
      }
      const job: ChunkJob = { items: Array.isArray(items) ? packNumbers(items) : items, budgetMs, collect };
      return each(job, stop);
    },
    read: (outcome) => outcome as ChunkResult,
  };
}

function oneByOne(fn: (item: unknown) => unknown, collect: boolean, width: number | undefined): Runner {
  return {
    isChunked: false,
    targetMs: 0,
    maxCalls: (maxConcurrency) => Math.min(maxConcurrency ?? width ?? unknownWidth(), width ?? Infinity),
    fit: () => 1,
    call(items) {
      const result = fn('from' in items ? items.from : items[0]);
      if (isThenable(result)) return result;
      throw new TypeError(
        'The function returned no task, so it ran on this thread. Pass a function of a bound module, as in ' +
          'Parallel.map(items, pool.bind(url).work), or one that returns a task.',
      );
    },
    read: (outcome) => ({ count: 1, values: collect ? [outcome] : undefined, ms: 0 }),
  };
}

export function runnerOf(fn: (item: never) => unknown, collect: boolean): Runner {
  const parts = partsOf(fn);
  const { binder } = parts?.binding ?? {};
  const { timeout = Infinity, key, longRunning } = parts?.options ?? {};
  // Calls with one key share a thread and keep their order. Long-running ones get a thread for each item.
  const width = key !== undefined ? 1 : longRunning ? undefined : binder?.width;
  const isPerItem = timeout < Infinity || longRunning || binder?.isPerItem?.(parts?.options);
  if (parts && !isPerItem) return chunked(parts.each(), collect, width, binder?.maxQueue);
  // A timeout is for one item and counts from its call, so items neither share a call nor wait in the queue.
  return oneByOne(fn as (item: unknown) => unknown, collect, width);
}
