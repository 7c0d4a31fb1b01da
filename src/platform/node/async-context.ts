import type { AsyncScope, ContextStorage } from '../types.js';
import { builtin } from './builtin.js';

export function captureScope(): AsyncScope {
  const resource = new (builtin('node:async_hooks').AsyncResource)('offthread');
  return { run: (fn) => resource.runInAsyncScope(fn) };
}

export function createContextStorage<T>(): ContextStorage<T> {
  return new (builtin('node:async_hooks').AsyncLocalStorage)<T>();
}
