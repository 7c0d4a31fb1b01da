import { onAbort } from '../task/abort.js';
import { cloneThrown } from '../wire/index.js';
import type { LiveKind } from './kind.js';

const ABORT = 0;

/** An `AbortSignal`. The state is its reason, in a list, if it has aborted already. */
export const signalKind: LiveKind<AbortSignal, [unknown] | undefined> = {
  name: 'signal',
  matches: (value) => (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag] === 'AbortSignal',

  openOnCaller(signal, port) {
    if (signal.aborted) return { state: [cloneThrown(signal.reason)], end: { signal } };
    return { end: { signal, close: onAbort(signal, () => port.sendThrown(ABORT, signal.reason)) } };
  },

  openOnThread(aborted, port) {
    const controller = new AbortController();
    const { signal } = controller;
    const { call } = port;
    let isAborted = false;
    const abort = (reason: unknown): void => {
      isAborted = true;
      controller.abort(reason);
    };
    if (aborted) abort(aborted[0]);
    const native = AbortSignal.prototype;
    // A synchronous loop gives the event loop no turn, so each read of the signal polls for an abort.
    const pollAborted = (): boolean => {
      if (!isAborted && call.isOpen) call.host.poll();
      // Deno's `abort` reads this getter first, and does nothing if it is true already.
      return isAborted && Reflect.get(native, 'aborted', signal);
    };
    Object.defineProperties(signal, {
      aborted: { get: pollAborted },
      reason: { get: (): unknown => (pollAborted(), Reflect.get(native, 'reason', signal)) },
      throwIfAborted: { value: (): void => void (pollAborted() && native.throwIfAborted.call(signal)) },
    });
    return { value: signal, end: { signal, receive: (_, reason) => abort(reason), cancel: abort } };
  },
};
