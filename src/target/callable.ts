import { ModuleLoadError } from '../errors.js';
import { locateSyntaxError, moduleLabel } from '../platform/index.js';
import type { Target } from '../wire/messages.js';
import { overChunks } from './each.js';
import { compileInline, explainCapture } from './inline-function.js';
import { isLifecycleHook } from './lifecycle-hooks.js';
import type { Modules } from './modules.js';

type AnyFunction = (...args: unknown[]) => unknown;

/** A target, and the function it names once that is known. */
export class Callable {
  readonly target: Target;
  fn: AnyFunction | undefined;
  /** What `this` is in a call: the module, as in `module.fn()`. */
  receiver: object | undefined;
  /** Whether a call is known to need the event loop to finish, which a blocked thread cannot give it. */
  isAsync = false;

  constructor(target: Target) {
    this.target = target;
  }

  /** Finds the function, unless its module has yet to be loaded. With `now`, tries to load that synchronously. */
  resolve(modules: Modules, now: boolean): AnyFunction | undefined {
    if (this.fn) return this.fn;
    const { module: specifier, name, each } = this.target;
    let fn: AnyFunction;
    if (specifier === undefined) fn = compileInline(name);
    else {
      this.receiver = now ? modules.loadNow(specifier) : modules.get(specifier);
      if (this.receiver === undefined) return undefined;
      fn = findExport(this.receiver, moduleLabel(specifier), name);
    }
    this.isAsync = (fn as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'AsyncFunction';
    return (this.fn = each ? (overChunks(fn.bind(this.receiver)) as AnyFunction) : fn);
  }

  /** What to report for an error that a call threw. */
  explain(error: unknown): unknown {
    // An `import()` in the function failed. The copy that the caller gets would lack the place.
    if (error instanceof SyntaxError && error.stack?.includes(':internal/modules')) locateSyntaxError(error);
    return this.target.module === undefined ? explainCapture(error, this.target.name) : error;
  }
}

function findExport(module: object, specifier: string, name: string): AnyFunction {
  const exports = module as Record<string, unknown>;
  // `module.exports = fn` is the default export.
  const value = Object.hasOwn(module, name) ? exports[name] : name === 'default' ? module : undefined;
  if (typeof value === 'function') return value as AnyFunction;
  if (value === undefined && isLifecycleHook(name)) return () => {};
  const functions = Object.keys(module).filter((key) => typeof exports[key] === 'function');
  const problem = Object.hasOwn(module, name) ? `exports '${name}', but not as a function` : `has no export '${name}'`;
  const cause = new TypeError(`The module '${specifier}' ${problem}.`);
  const listed = functions.slice(0, 20).join(', ') + (functions.length > 20 ? ', …' : '');
  throw new ModuleLoadError(`${cause.message} Its functions are: ${listed || 'none'}.`, { cause });
}
