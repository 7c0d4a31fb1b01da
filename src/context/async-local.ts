import { checkFunction, show } from '../options.js';
import type { ContextStorage } from '../platform/index.js';
import { adoptStorage, readVariable, withoutFlow, withVariable } from './flow.js';

/**
 * A variable whose value follows the work: across awaits, and into calls on other threads. Instances with one name
 * are one variable on every thread. A value never flows back to the caller.
 *
 * @example
 * const requestId = new AsyncLocal<string>('requestId');
 * await requestId.run('r-17', () => reports.render()); // `requestId.value` is 'r-17' inside render
 */
export class AsyncLocal<T> {
  readonly name: string;

  constructor(name: string) {
    if (typeof name !== 'string' || name === '') {
      throw new TypeError(`An AsyncLocal needs a name, by which other threads know it, but got ${show(name)}.`);
    }
    this.name = name;
  }

  /** The value given to the innermost `run`, or `undefined` outside any. */
  get value(): T | undefined {
    return readVariable(this.name) as T | undefined;
  }

  /** Calls `fn`; it and all that it starts see `value`. */
  run<R>(value: T, fn: () => R): R {
    return withVariable(this.name, value, checkFunction('The second argument of run', fn));
  }

  /** Calls `fn`; the calls that it makes take no values along. */
  static suppressFlow<R>(fn: () => R): R {
    return withoutFlow(checkFunction('The argument of suppressFlow', fn));
  }

  /**
   * Makes the store of an existing `AsyncLocalStorage` flow. Run it on both sides, as in a module that both import.
   *
   * @example
   * export const storage = new AsyncLocalStorage<{ user: string }>();
   * AsyncLocal.from('request', storage);
   */
  static from<T>(name: string, storage: ContextStorage<T>): AsyncLocal<T> {
    const local = new AsyncLocal<T>(name);
    if (typeof storage?.run !== 'function' || typeof storage.getStore !== 'function') {
      throw new TypeError(`storage must be an AsyncLocalStorage, but is ${show(storage)}.`);
    }
    adoptStorage(name, storage);
    return local;
  }
}
