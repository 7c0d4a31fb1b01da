const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** Enough for an awaiter a few async functions deep to resume. One that is deeper only costs a turn. */
const MICROTASK_HOPS = 8;

/** A page has it only when cross-origin isolated, and can use it only if it can wait without blocking. */
export const hasSharedMemory: boolean = /* @__PURE__ */ (() =>
  typeof SharedArrayBuffer === 'function' && globalThis.crossOriginIsolated !== false && 'waitAsync' in Atomics)();

export const canBlock: boolean = /* @__PURE__ */ (() => 'DedicatedWorkerGlobalScope' in globalThis)();

/** The longest spin between two turns. It must outlast a turn, or two threads would each give up during the other's. */
export const BURST_MS: number = 0.1;

/** A monotonic clock, in milliseconds. Without isolation it moves in steps of 0.1 ms or more. */
export function now(): number {
  return performance.now();
}

/** Like `now`, but the same on every thread. */
export function wallClock(): number {
  return performance.timeOrigin + now();
}

const turns: (() => void)[] = [];
let requestTurn: (() => void) | undefined;

/** Runs `fn` in a task of its own. A timer would be clamped to 4 ms, and to a second in a hidden tab. */
export function nextTurn(fn: () => void): void {
  turns.push(fn);
  (requestTurn ??= chooseTurnSource(() => turns.shift()?.()))();
}

function chooseTurnSource(onTurn: () => void): () => void {
  // WebKit delivers a worker's port messages by way of the page's thread, so a busy page would stop its workers.
  if (canBlock && hasSharedMemory && /^(?!.*Chrome).*AppleWebKit/.test(navigator.userAgent)) {
    const word = new Int32Array(new SharedArrayBuffer(4));
    return () => {
      void (Atomics.waitAsync(word, 0, 0).value as Promise<unknown>).then(onTurn).catch(reportError);
      Atomics.notify(word, 0);
    };
  }
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = onTurn;
  return () => port2.postMessage(0);
}

/** Returns a function that schedules `fn` behind the microtasks that are queued and the first that those queue. */
export function afterMicrotasks(fn: () => void): () => void {
  const resolved = Promise.resolve();
  let hops = 0;
  const hop = (): void => {
    if (++hops % MICROTASK_HOPS === 0) fn();
    else void resolved.then(hop);
  };
  return hop;
}

/** Starts a timer, and returns its cancel function. */
export function startNativeTimer(fn: () => void, ms: number): () => void {
  const timer = setTimeout(fn, Math.min(ms, LONGEST_TIMER_MS));
  return () => clearTimeout(timer);
}

/** A page or a worker lives until it is closed. */
export function keepAlive(_alive: boolean): void {}

/** Reports an error that has no caller, as a throwing event listener would. */
export function reportUncaught(error: unknown): void {
  reportError(error);
}
