import { onAbort } from './abort.js';
import type { Task } from './task.js';

export interface SignalOptions {
  /** Cancels the task, with the signal's reason. */
  signal?: AbortSignal | undefined;
}

/** @internal */
export function cancelOnAbort(task: Task<unknown>, signal: AbortSignal | undefined): void {
  if (signal?.aborted) task.cancel(signal.reason);
  else if (signal) task.onSettled(onAbort(signal, () => task.cancel(signal.reason)));
}
