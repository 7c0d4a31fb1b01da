interface Watch {
  readonly listeners: Set<() => void>;
  readonly dispatch: () => void;
}

const watches = new WeakMap<AbortSignal, Watch>();

/**
 * Calls `listener` when `signal` aborts, and returns a function that stops listening. However many calls share a
 * signal, it carries one listener of ours, and none once they have ended.
 */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  let watch = watches.get(signal);
  if (watch === undefined) {
    const listeners = new Set<() => void>();
    // Latest first: stopping a running call frees its thread, which would start a queued one that is about to be stopped too.
    const dispatch = (): void => [...listeners].reverse().forEach((each) => listeners.has(each) && each());
    watches.set(signal, (watch = { listeners, dispatch }));
  }
  const { listeners, dispatch } = watch;
  if (listeners.size === 0) signal.addEventListener('abort', dispatch);
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', dispatch);
  };
}

export function abortError(message = 'The task was canceled.'): Error {
  return new DOMException(message, 'AbortError');
}

export function timeoutError(ms: number): Error {
  return new DOMException(`The call did not finish within ${ms} ms.`, 'TimeoutError');
}

/** Whether throwing `error` is how a function says that it stopped because `signal` aborted. */
export function isCancellation(error: unknown, signal: AbortSignal): boolean {
  return signal.aborted && (error === signal.reason || (error as Error | undefined)?.name === 'AbortError');
}
