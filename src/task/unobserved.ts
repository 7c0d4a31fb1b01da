import { perThread } from '../platform/index.js';
import { isTask } from './work.js';

/**
 * `errors` is set on the threads of pools and actor systems, where an unobserved fault must not end the thread. It says
 * for each error whether it still needs a report.
 */
const faults = /* @__PURE__ */ perThread<{ errors?: WeakMap<object, boolean> }>('faults', () => ({}));

/** @internal Remembers a task's error, so that it is known when it rejects a promise that was derived from the task. */
export function noteFault(error: unknown, needsReport = true): void {
  if (faults.errors !== undefined && Object(error) === error) faults.errors.set(error as object, needsReport);
}

/** @internal Returns a handler for unhandled rejections, which takes those that come from tasks and says so. */
export function trackFaults(report: (error: unknown) => void): (reason: unknown, promise: unknown) => boolean {
  const errors = (faults.errors ??= new WeakMap());
  return (reason, promise) => {
    const needsReport = isTask(promise) || errors.get(reason as object);
    if (needsReport) report(reason);
    return needsReport !== undefined;
  };
}
