import { isThenable } from '../live/callback.js';

/** Turns a function of one item into a function of a chunk. It stops early once `signal` aborts. */
export function overChunks(fn: (item: unknown) => unknown): (items: unknown[], signal?: AbortSignal) => unknown {
  return (items, signal) => {
    const results: unknown[] = [];
    const resume = (): unknown => {
      while (results.length < items.length) {
        signal?.throwIfAborted();
        const result = fn(items[results.length]);
        if (isThenable(result)) return Promise.resolve(result).then((value) => (results.push(value), resume()));
        results.push(result);
      }
      return results;
    };
    return resume();
  };
}
