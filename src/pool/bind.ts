import { checkDuration, checkNumber, checkOptions, checkSignal, show } from '../options.js';
import { moduleLabel } from '../platform/index.js';
import { isLifecycleHook } from '../target/lifecycle-hooks.js';
import { settledTask, type Task } from '../task/task.js';
import type { Target } from '../wire/messages.js';
import type { CallOptions } from './executor.js';

/** A method of each bound function, which gives its `Parts`. */
export const PARTS = /* @__PURE__ */ Symbol.for('offthread.parts');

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
  /** A framework may call a lifecycle hook after the executor has closed, which is then no error. */
  isClosed?(): boolean;
}

export const CALL_OPTIONS = ['signal', 'timeout', 'priority'];

const LOCAL_CALL_OPTIONS = /* @__PURE__ */ CALL_OPTIONS.concat('key', 'longRunning');

export function checkCallOptions(options: CallOptions, known: readonly string[] = LOCAL_CALL_OPTIONS): void {
  checkOptions('with()', options, known);
  checkSignal('signal', options.signal);
  if (options.timeout !== undefined) checkDuration('timeout', options.timeout);
  if (options.priority !== undefined) checkNumber('priority', options.priority);
  const { key, longRunning } = options;
  if (key !== undefined && typeof key !== 'string' && typeof key !== 'number') {
    throw new TypeError(`key must be a string or a number, but is ${show(key)}.`);
  }
  if (longRunning !== undefined && typeof longRunning !== 'boolean') {
    throw new TypeError(`longRunning must be true or false, but is ${show(longRunning)}.`);
  }
}

/** A function of a bound module, or a method of an actor's reference. */
export function isBound(fn: object): boolean {
  return typeof (fn as { with?: unknown }).with === 'function';
}

/** What a bound function and those that `with` makes of it have in common. */
export interface Binding<Options> {
  readonly binder: Binder<Options>;
  readonly target: Target;
  readonly invoke: Invoke<Options>;
  each?: Binding<Options>;
}

/** What `Parallel` and `broadcast` need of a bound function. */
export interface Parts<Options = CallOptions> {
  readonly binding: Binding<Options>;
  readonly options: Options | undefined;
  /** The same export, as a function of a chunk of items. */
  each(): (...args: unknown[]) => unknown;
}

/** `undefined` unless `fn` is a function of a bound module. */
export function partsOf(fn: object): Parts | undefined {
  return (fn as { [PARTS]?: () => Parts })[PARTS]?.();
}

function bindFunction<Options>(binding: Binding<Options>, options: Options | undefined): object {
  const { binder, target, invoke } = binding;
  const bound = (...args: unknown[]): Task<unknown> => invoke(args, options);
  bound.with = (more: Options): object => {
    binder.check(more);
    const merged = { ...options, ...more };
    if ((merged as CallOptions).longRunning && (merged as CallOptions).key !== undefined) {
      throw new TypeError(
        'A call cannot have both key and longRunning: a long-running call shares its thread with none.',
      );
    }
    return bindFunction(binding, merged);
  };
  // An accessor would make `with`, which a keyed call needs each time, cost more than the call.
  (bound as { [PARTS]?: () => Parts<Options> })[PARTS] = () => ({
    binding,
    options,
    each: () => bindFunction((binding.each ??= createBinding(binder, { ...target, each: true })), options) as never,
  });
  return bound;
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
        const value = bindFunction(createBinding(binder, { module, name }), undefined);
        Object.defineProperty(bound, name, { value, writable: true, configurable: true });
        return value;
      },
    },
  );
  const bound: object = Object.create(maker) as object;
  return bound;
}
