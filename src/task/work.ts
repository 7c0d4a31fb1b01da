import type { Task } from './task.js';

/** The work that will complete a task: a call, a timer, or other tasks. */
export interface Work {
  /** Default: true. */
  hasStarted?(): boolean;
  /** Why the task could never finish while this thread blocks, or `undefined` if it can. Asked throughout a wait. */
  deadlockReason(): string | undefined;
  /** The task has just been canceled. Work that goes on calls `Task.stopLater`. */
  cancel?(reason: unknown): void;
  /** The task is being polled from synchronous code. */
  onPoll?(): void;
}

/** @internal */
export const BRAND = Symbol.for('offthread.task');

/** @internal */
export const NEEDS_EVENT_LOOP = 'only the event loop of the blocked thread can complete it';

/** @internal By brand, as the task may come from another copy of the library. */
export function isTask(value: unknown): value is Task<unknown> {
  return typeof value === 'object' && value !== null && BRAND in value;
}
