import { checkDuration, checkNumber, checkOptions, checkSignal } from '../options.js';
import { moduleLabel } from '../platform/index.js';
import { isLifecycleHook } from '../target/lifecycle-hooks.js';
import { settledTask, type Task } from '../task/task.js';
import type { Target } from '../wire/messages.js';
import type { CallOptions } from './executor.js';

/** On each bound function: the same export, as a function of a chunk of items. `Parallel` uses it. */
export const EACH = /* @__PURE__ */ Symbol.for('offthread.each');

export type Invoke<Options> = (args: unknown[], options: Options | undefined) => Task<unknown>;

/** An executor's side of `bind`. */
export interface Binder<Options> {
  /** Called once for each target. The function it returns must not throw. */
  prepare(target: Target): Invoke<Options>;
  /** Throws for bad options. */
  check(options: Options): void;
  /** How many calls run at once, where that is known and a call is cheap. */
  readonly width?: number;
  /** How many more may wait. */
  readonly maxQueue?: number;
  /** Whether these options, like a timeout, are meant for one item and not for a chunk. */
  isPerItem?(options: Options | undefined): boolean;
  /** Given by an executor on this machine. Any other has no lifecycle hooks, as a boot must not wait for a server. */
  isClosed?(): boolean;
}

export const CALL_OPTIONS = ['signal', 'timeout', 'priority'];

export function checkCallOptions(options: CallOptions, known: readonly string[] = CALL_OPTIONS): void {
  checkOptions('with()', options, known);
  checkSignal('signal', options.signal);
  if (options.timeout !== undefined) checkDuration('timeout', options.timeout);
  if (options.priority !== undefined) checkNumber('priority', options.priority);
}

/** A function of a bound module, or a method of an actor's reference. */
export function isBound(fn: object): boolean {
  return typeof (fn as { with?: unknown }).with === 'function';
}

/** What a bound function and those that `with` makes of it have in common. */
interface Binding<Options> {
  readonly binder: Binder<Options>;
  readonly target: Target;
  readonly invoke: Invoke<Options>;
  each?: Binding<Options>;
}

function bindFunction<Options>(binding: Binding<Options>, options: Options | undefined): object {
  const { binder, target, invoke } = binding;
  const bound = (...args: unknown[]): Task<unknown> => invoke(args, options);
  bound.with = (more: Options): object => {
    binder.check(more);
    return bindFunction(binding, { ...options, ...more });
  };
  return Object.defineProperty(bound, EACH, {
    get() {
      const hasTimeout = ((options as CallOptions | undefined)?.timeout ?? Infinity) < Infinity;
      binding.each ??= createBinding(binder, { ...target, each: true });
      return Object.assign(bindFunction(binding.each, options), {
        width: binder.width,
        maxQueue: binder.maxQueue,
        isPerItem: hasTimeout || binder.isPerItem?.(options),
      });
    },
  });
}

function createBinding<Options>(binder: Binder<Options>, target: Target): Binding<Options> {
  const invoke = binder.prepare(target);
  if (!isLifecycleHook(target.name)) return { binder, target, invoke };
  const unlessClosed: Invoke<Options> = (args, options) =>
    binder.isClosed?.() ? settledTask('succeeded', undefined) : invoke(args, options);
  return { binder, target, invoke: unlessClosed };
}

/** An object with a function for every name. Which of them exist is found out where the module is loaded. */
export function bindModule<Options>(binder: Binder<Options>, module: string): object {
  // The proxy is the prototype, and each function it makes becomes a property, so only first uses pay for it.
  const maker = new Proxy(
    {},
    {
      get(_, name) {
        // Or turning the object into a string would call `toString` on a thread.
        if (name === Symbol.toPrimitive) return () => `[bound ${moduleLabel(module)}]`;
        // `await` and `JSON.stringify` look for these two on any object.
        if (typeof name !== 'string' || name === 'then' || name === 'toJSON') return undefined;
        if (isLifecycleHook(name) && !binder.isClosed) return undefined;
        const value = bindFunction(createBinding(binder, { module, name }), undefined);
        Object.defineProperty(bound, name, { value, writable: true, configurable: true });
        return value;
      },
    },
  );
  const bound: object = Object.create(maker) as object;
  return bound;
}
