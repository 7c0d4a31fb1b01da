import type { Call } from '../pool/call.js';
import type { Caller } from '../pool/caller.js';
import type { Task } from '../task/task.js';
import type { Address } from './protocol.js';

// Only a call that a turn waits for can be part of a deadlock, so the tasks of an actor's calls report when that begins.

/** An actor system, or a pool. A pool has no address, and one shard. */
export interface Destination {
  readonly address?: Address;
  shard(index: number): { readonly caller: Caller };
  /** The identity of the thread that the call waits for, or 0 while that is not known. */
  threadOf(shard: number, call: Call): number;
}

/** A call to an actor or a pool, made where a deadlock could involve it. */
export interface Outgoing {
  readonly call: Call;
  readonly route: Destination;
  readonly shard: number;
  readonly label: () => string;
  readonly observer: WaitObserver;
}

export interface WaitObserver {
  /** The running code has begun to wait for the call. Returns its wait, if the code is a waiter's. */
  onWait(outgoing: Outgoing): Wait | undefined;
}

/** Code whose waits for actors can be part of a deadlock: a turn, a hook, a callback that a turn has called, or a pool's thread. */
export abstract class Waiter {
  isRunning = false;
  /** The calls that it has awaited. */
  waits: Set<Wait> | undefined = undefined;
  /** For each wait whose probe has come by, the last round in which it did. */
  probes: Map<string, number> | undefined = undefined;

  /** Its name in the error for a deadlock. */
  abstract get label(): string;
}

/** One waiter waiting for one call. */
export interface Wait {
  /** Given at the first check that finds it still waiting. */
  id: string;
  readonly outgoing: Outgoing;
  readonly since: number;
  /** How many checks have found it still waiting. */
  age: number;
  /** Whether its thread is blocked on it. */
  isBlocking: boolean;
  /** Set when the waiter stops waiting before the call has ended, as at a timeout. */
  isOver: boolean;
  /** When each cycle that it would have to break was first seen. */
  cycles?: Map<string, number>;
}

const OUTGOING = /* @__PURE__ */ Symbol('outgoing');

type Watched = Promise<unknown> & { [OUTGOING]: Outgoing };
type Method = (this: unknown, ...args: unknown[]) => unknown;

const prototypes = /* @__PURE__ */ new WeakMap<object, object>();
/** Set inside a method that only attaches a handler, as those look at `constructor` too. */
let isAttaching = false;

export function watchTask(
  task: Task<unknown>,
  route: Destination,
  shard: number,
  label: () => string,
  observer: WaitObserver,
): void {
  watch(task, { call: task.work as Call, route, shard, label, observer });
}

function watch(promise: object, outgoing: Outgoing): object {
  const base = Object.getPrototypeOf(promise) as Record<string, Method>;
  let prototype = prototypes.get(base);
  if (prototype === undefined) prototypes.set(base, (prototype = watchedPrototype(base)));
  (Object.setPrototypeOf(promise, prototype) as Watched)[OUTGOING] = outgoing;
  return promise;
}

function noteWait(promise: Watched): Wait | undefined {
  const outgoing = promise[OUTGOING] as Outgoing | undefined;
  return isAttaching ? undefined : outgoing?.observer.onWait(outgoing);
}

function watchedPrototype(base: Record<string, Method>): object {
  /** A handler does not make the turn wait. Awaiting what the method returns does. */
  const attaching = (name: string): Method =>
    function (...args) {
      if (isAttaching) return base[name].apply(this, args);
      // This is how one promise adopts another, as when an async function returns it.
      if (isResolver(args[0]) && isResolver(args[1])) noteWait(this as Watched);
      isAttaching = true;
      try {
        return watch(base[name].apply(this, args) as object, (this as Watched)[OUTGOING]);
      } finally {
        isAttaching = false;
      }
    };
  /** Only tasks have these. `wait` and the combinators listen through `onSettled`. */
  const onSettled: Method = function (...args) {
    const wait = noteWait(this as Watched);
    const unsubscribe = base.onSettled.apply(this, args) as () => void;
    return (): void => {
      if (wait) wait.isOver = true;
      unsubscribe();
    };
  };
  const waitSync: Method = function (...args) {
    const wait = noteWait(this as Watched);
    if (wait) wait.isBlocking = true;
    try {
      return base.waitSync.apply(this, args);
    } finally {
      if (wait) wait.isOver = true;
    }
  };
  const methods = {
    then: attaching('then'),
    finally: attaching('finally'),
    ...('waitSync' in base && { continueWith: attaching('continueWith'), onSettled, waitSync }),
  };
  const prototype = Object.create(base) as object;
  for (const [name, value] of Object.entries(methods)) Object.defineProperty(prototype, name, { value });
  // `await` calls no method of a native promise, but it does read this, as do `Promise.all` and its kin.
  return Object.defineProperty(prototype, 'constructor', {
    get(this: Watched) {
      noteWait(this);
      return Promise;
    },
  });
}

function isResolver(fn: unknown): boolean {
  return typeof fn === 'function' && fn.name === '' && /\{\s*\[native code\]\s*\}$/.test(String(fn));
}
