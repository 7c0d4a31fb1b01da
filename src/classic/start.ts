import { SerializationError } from '../errors.js';
import { isBound } from '../pool/bind.js';
import { ThreadPool } from '../thread-pool.js';
import { lacksThis, METHOD_REMEDY } from '../target/inline-function.js';
import { attempt } from '../task/from.js';
import { isThenable } from '../task/thenable.js';
import type { Task } from '../task/task.js';
import { isForwarder } from './forwarder.js';

type AnyFunction = (...args: never) => unknown;

const NOT_A_TASK =
  'The function passes its arguments on to a variable of this thread, so it was taken for one that an executor has ' +
  'bound, and was called here. It returned no task. Pass a bound function, or one that uses only its arguments.';
const NO_SOURCE =
  'A function made by Function.prototype.bind has no source to send, and its object stays on this thread. ' +
  `${METHOD_REMEDY} The functions of a bound module or an actor reference need no bind.`;

/** @internal Starts a bound function on its executor, and a self-contained one on the current pool. */
export function start<A extends unknown[], R>(fn: (...args: A) => R, args: A): Task<Awaited<R>> {
  return attempt(() => {
    if (isBound(fn)) return fn(...args);
    const source = sourceOf(fn);
    if (fn.name.startsWith('bound ') && source.includes('[native code]')) throw new SerializationError(NO_SOURCE);
    if (!isForwarder(source)) return ThreadPool.current.run(fn, ...args);
    const result = fn(...args);
    if (isThenable(result)) return result;
    throw new SerializationError(NOT_A_TASK);
  }) as Task<Awaited<R>>;
}

/** @internal Calls `fn` on this thread, and explains the error of a method that was passed without its object. */
export function callHere<A extends unknown[], R>(fn: (...args: A) => R, args: A): R {
  try {
    return fn(...args);
  } catch (cause) {
    if (!lacksThis(cause, sourceOf(fn))) throw cause;
    const message = "The function uses 'this', but was passed without its object. For invoke alone, bind it to that.";
    throw new TypeError(`${message} ${METHOD_REMEDY}`, { cause });
  }
}

function sourceOf(fn: AnyFunction): string {
  return Function.prototype.toString.call(fn);
}
