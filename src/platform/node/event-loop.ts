import { clearTimeout, hrtime, LONGEST_TIMER_MS, nextTick, setImmediate, setTimeout } from './timers.js';

const resolved = Promise.resolve();

/** Threads inherit the environment, so they agree with their owner. */
export const hasSharedMemory: boolean = process.env.OFFTHREAD_TRANSPORT !== 'messages';
export const canBlock: boolean = true;

/** The longest spin between two turns of the event loop. */
export const BURST_MS: number = 0.01;

/** A monotonic clock, in milliseconds. */
export function now(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

/** Like `now`, but the same on every thread. */
export const wallClock: () => number = now;

/** Runs `fn` after timers and I/O have had their turn. */
export function nextTurn(fn: () => void): void {
  setImmediate(fn);
}

/** Returns a function that schedules `fn` for when the microtask queue has run dry, before timers and I/O. */
export function afterMicrotasks(fn: () => void): () => void {
  const tick = (): void => nextTick(fn);
  return () => void resolved.then(tick);
}

/** Starts a timer that does not keep the process alive, and returns its cancel function. */
export function startNativeTimer(fn: () => void, ms: number): () => void {
  const timer = setTimeout(fn, Math.min(Math.max(ms, 0), LONGEST_TIMER_MS)).unref();
  return () => clearTimeout(timer);
}

/** Reports an error that has no caller, as a throwing event listener would. */
export function reportUncaught(error: unknown): void {
  nextTick(() => {
    throw error;
  });
}
