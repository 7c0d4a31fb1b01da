import { checkFunction } from '../options.js';
import { observerKind } from './observer-kind.js';
import { createObserver, type Observer } from './observer-state.js';

export type { Observer };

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
  return createObserver(checkFunction('The argument of observer', fn), observerKind);
}
