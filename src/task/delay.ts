import { checkDuration, checkOptions, checkSignal } from '../options.js';
import { getPump } from '../transport/pump.js';
import { cancelOnAbort, isTimeoutSignal, type SignalOptions } from './signal.js';
import { Task } from './task.js';

/**
 * A task that succeeds after `ms` milliseconds, even on a blocked thread. `signal` cancels it.
 *
 * @example
 * await Task.delay(100, { signal });
 */
export function delay(ms: number, options: SignalOptions = {}): Task<void> {
  checkDuration('The delay', ms);
  checkOptions('Task.delay', options, ['signal']);
  const signal = checkSignal('signal', options.signal);
  const isEndless = ms === Infinity && signal === undefined;
  const { timers } = getPump();
  const task = new Task<void>({
    deadlockReason: () => {
      if (ms < Infinity) return undefined;
      if (signal === undefined) return 'it is a delay without end';
      return isTimeoutSignal(signal) ? 'AbortSignal.timeout does not fire on a blocked thread' : undefined;
    },
    cancel: () => timers.cancel(timer),
  });
  // A delay that can never end must not keep the process alive.
  const timer = isEndless ? undefined : timers.start(ms, () => task.settle('succeeded', undefined), true);
  cancelOnAbort(task, signal);
  return task;
}
