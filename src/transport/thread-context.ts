import { perThread } from '../platform/index.js';
import type { ThreadSettings } from '../wire/messages.js';
import type { Link } from './link.js';
import type { SchedulerState } from './scheduler-state.js';

/** What code that runs on a pool thread can know of that thread, without importing the thread's side. */
export interface ThreadContext {
  readonly settings: ThreadSettings;
  readonly scheduler: SchedulerState;
  readonly owner: Link;
  /** How many actor systems have calls from this thread pending. While there are any, the thread does not retire. */
  actorCalls: number;
}

interface Slot {
  context?: ThreadContext;
  /** Makes the caller for nested calls. The thread's entry provides it, so that a page's bundle need not hold it. */
  createCaller?(context: ThreadContext): unknown;
}

/** It is empty except on pool threads. */
export function threadContextSlot(): Slot {
  return perThread<Slot>('thread', () => ({}));
}
