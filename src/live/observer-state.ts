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

/** @internal */
export function createObserver<Args extends unknown[]>(fn: (...args: Args) => unknown, kind: object): Observer<Args> {
  let listener: typeof fn | undefined = fn;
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
  return Object.assign(notify, { [LIVE]: kind, [STATE]: state, [Symbol.dispose]: dispose });
}

/** @internal */
export function disposeObserver(state: ObserverState): void {
  if (state.isDisposed) return;
  state.isDisposed = true;
  for (const listener of state.onDispose) listener();
  state.onDispose.clear();
}
