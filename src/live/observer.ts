import { checkFunction } from '../options.js';
import { perThread } from '../platform/index.js';
import { LIVE } from './kind.js';

/** A callback that outlives the call that it was passed to. Disposing it ends it on every thread. */
export type Observer<Args extends unknown[]> = ((...args: Args) => void) & Disposable;

/** @internal The key of an observer's `ObserverState`. */
export const STATE = /* @__PURE__ */ Symbol.for('offthread.observer');

/** @internal Kept apart from the function, so that holding it does not keep the function from being collected. */
export interface ObserverState {
  /** Unique on this thread. */
  readonly id: number;
  isDisposed: boolean;
  readonly onDispose: Set<() => void>;
}

/**
 * Passes `fn` as a callback that the receiver may keep, and call after the call has ended. As with `post`, the receiver
 * does not wait for it, and events arrive in order. It ends when either side disposes it, or when the receiver drops
 * it or its thread ends. After that, calling it does nothing. It does not keep the process alive.
 *
 * @example
 * using onStatus = observer((status: string) => console.log(status));
 * await oven.subscribe(onStatus);
 */
export function observer<Args extends unknown[]>(fn: (...args: Args) => unknown): Observer<Args> {
  let listener: typeof fn | undefined = checkFunction('The argument of observer', fn);
  const ids = perThread('observer.ids', () => ({ last: 0 }));
  const state: ObserverState = {
    id: (ids.last = (ids.last % 0x7fffffff) + 1),
    isDisposed: false,
    onDispose: new Set(),
  };
  const notify = (...args: Args): void => {
    if (state.isDisposed) listener = undefined;
    else listener?.(...args);
  };
  const dispose = (): void => {
    listener = undefined;
    disposeObserver(state);
  };
  return Object.assign(notify, { [LIVE]: 'observer', [STATE]: state, [Symbol.dispose]: dispose });
}

/** @internal */
export function disposeObserver(state: ObserverState): void {
  if (state.isDisposed) return;
  state.isDisposed = true;
  for (const listener of state.onDispose) listener();
  state.onDispose.clear();
}
