// Browsers have no async context, so a value lasts only while the function that it was set for is on the stack.
import { perThread } from '../per-thread.js';
import type { AsyncScope, ContextStorage } from '../types.js';

type Stores = ReadonlyMap<object, unknown> | undefined;

const current = /* @__PURE__ */ perThread<{ stores?: Stores }>('stores', () => ({}));

function runWith<R>(stores: Stores, fn: () => R): R {
  const outer = current.stores;
  current.stores = stores;
  try {
    return fn();
  } finally {
    current.stores = outer;
  }
}

export function captureScope(): AsyncScope {
  const { stores } = current;
  return { run: (fn) => runWith(stores, fn) };
}

export function createContextStorage<T>(): ContextStorage<T> {
  const storage: ContextStorage<T> = {
    run: (value, fn) => runWith(new Map(current.stores).set(storage, value), fn),
    getStore: () => current.stores?.get(storage) as T | undefined,
  };
  return storage;
}
