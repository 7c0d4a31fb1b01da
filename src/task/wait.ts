import { checkDuration, checkOptions, checkSignal } from '../options.js';
import { getPump } from '../transport/pump.js';
import { awaitAbort } from './signal.js';

/** Limits on a wait. Neither affects what is waited for. */
export interface WaitOptions {
  /** Milliseconds after which the wait gives up. */
  timeout?: number | undefined;
  /** Ends the wait by throwing the signal's reason. */
  signal?: AbortSignal | undefined;
}

export function checkWaitOptions(options: WaitOptions = {}): { timeout: number; signal: AbortSignal | undefined } {
  checkOptions('wait()', options, ['timeout', 'signal']);
  const { timeout = Infinity, signal } = options;
  return { timeout: checkDuration('timeout', timeout), signal: checkSignal('signal', signal) };
}

/** Blocks until `isDone()`, and returns false on timeout. */
export function blockUntil(isDone: () => boolean, options?: WaitOptions): boolean {
  const { timeout, signal } = checkWaitOptions(options);
  if (signal === undefined) return getPump().block(isDone, timeout);
  return getPump().block(() => (signal.throwIfAborted(), isDone()), timeout);
}

/**
 * Resolves to true when the subscription fires, and to false on timeout. `subscribe` may fire at once; it returns
 * the function that ends the subscription, which is called the moment the wait ends for any reason.
 */
export function waitUntil(subscribe: (fire: () => void) => () => void, options?: WaitOptions): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const { timeout, signal } = checkWaitOptions(options);
    signal?.throwIfAborted();
    const cleanups: (() => void)[] = [];
    let ended = false;
    const end = (settle: () => void): void => {
      ended = true;
      for (const cleanup of cleanups.splice(0)) cleanup();
      settle();
    };
    cleanups.push(subscribe(() => end(() => resolve(true))));
    if (ended || timeout === 0) return end(() => resolve(false));
    if (signal) cleanups.push(awaitAbort(signal, () => end(() => reject(signal.reason))));
    if (timeout < Infinity) {
      const { timers } = getPump();
      const timer = timers.start(timeout, () => end(() => resolve(false)), true);
      cleanups.push(() => timers.cancel(timer));
    }
  });
}
