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

/** `context` is set on pool threads only. */
export function threadContextSlot(): { context?: ThreadContext } {
  return perThread('thread', () => ({}));
}
