import { perThread } from '../platform/index.js';
import type { LinkEnd, ThreadSettings } from '../wire/messages.js';
import type { Link } from './link.js';
import type { SchedulerState } from './scheduler-state.js';
import type { Segment } from './segment.js';

/** A pool thread's own caller, for nested calls. */
export interface NestedCaller {
  connect(end: LinkEnd): void;
  /** The oldest link on offer has gone to the thread in `place`, or with 0 to none. */
  onPlaced(threadIndex: number): void;
  /** The thread in `place` runs nothing more; `gone` once it has really ended. */
  disconnect(threadIndex: number, error: unknown, gone: boolean): void;
}

/** What a pool thread offers to the calls it runs. It is how pool/ and thread/ meet without importing each other. */
export interface ThreadContext {
  readonly settings: ThreadSettings;
  readonly scheduler: SchedulerState;
  readonly owner: Link;
  /** While it is above 0, calls from here to actors are pending, and the thread does not retire. */
  actorCalls: number;
  /** Links `caller` to this thread. */
  attach(caller: NestedCaller): void;
  pollOwner(): void;
  /** A nested call was queued from here. */
  onNestedCall(segment: Segment, number: number): void;
  /** Whether nested calls made from here have yet to end. */
  setNesting(nesting: boolean): void;
  /** Whether every thread is blocked on nested calls that none of them can run. */
  isGridlocked(): boolean;
  /** Runs one of this thread's own nested calls, if there is one that it can. */
  helpOnce(): void;
}

/** `host` is set on pool threads only. */
export function threadContextSlot(): { context?: ThreadContext } {
  return perThread('host', () => ({}));
}
