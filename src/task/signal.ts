import { getPump } from '../transport/pump.js';
import { onAbort } from './abort.js';
import type { Task } from './task.js';

export interface SignalOptions {
  /** Cancels the task, with the signal's reason. */
  signal?: AbortSignal | undefined;
}

/** @internal */
export function cancelOnAbort(task: Task<unknown>, signal: AbortSignal | undefined): void {
  if (signal?.aborted) task.cancel(signal.reason);
  else if (signal) task.onSettled(awaitAbort(signal, () => task.cancel(signal.reason)));
}

/**
 * @internal Like `onAbort`, for a wait that nothing else may keep the process alive for. Node's timer behind
 * `AbortSignal.timeout` does not, so the process would exit in the middle of a wait that was certain to end.
 */
export function awaitAbort(signal: AbortSignal, listener: () => void): () => void {
  if (!abortsByItself(signal)) return onAbort(signal, listener);
  const { timers } = getPump();
  const anchor = timers.start(Infinity, () => {}, true);
  const stopListening = onAbort(signal, () => {
    timers.cancel(anchor);
    listener();
  });
  return () => {
    timers.cancel(anchor);
    stopListening();
  };
}

/** Whether Node made the signal with `AbortSignal.timeout`, or with `any` from such a one. Only private fields tell. */
function abortsByItself(signal: AbortSignal | undefined): boolean {
  if (privateField(signal, 'kTimeout') === true) return true;
  const sources = privateField(signal, 'kSourceSignals') as Set<WeakRef<AbortSignal>> | undefined;
  return sources !== undefined && [...sources].some((source) => abortsByItself(source.deref?.()));
}

/** @internal Whether only a timer of the event loop's can abort the signal. */
export function isTimeoutSignal(signal: AbortSignal): boolean {
  return privateField(signal, 'kTimeout') === true && privateField(signal, 'kComposite') !== true;
}

function privateField(object: object = {}, name: string): unknown {
  const key = Object.getOwnPropertySymbols(object).find(({ description }) => description === name);
  return key && Reflect.get(object, key);
}
