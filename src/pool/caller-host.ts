import type { Link } from '../transport/link.js';
import type { Call } from './call.js';
import type { SubmitOptions } from './caller.js';

/**
 * What provides a caller's threads, and decides for it what depends on them: a pool's owner, a pool thread that makes
 * nested calls, or either end of an actor system.
 */
export interface CallerHost {
  /** Throws if no call is accepted now. */
  requireOpen(): void;
  /** A call has been queued: wakes or starts a thread for it. */
  onQueued(call: Call): void;
  /** A call has ended, or has become a generator. */
  onCountChange(): void;
  /** A call that was canceled `grace` ago is still running. */
  onOverdue(call: Call): void;
  /** Why the call could never finish while this thread blocks, or `undefined` if it can. */
  deadlockReason(call: Call): string | undefined;
  /** Whether something is awaited, which keeps the process alive. */
  isAwaiting(): boolean;

  readonly isClosed?: boolean;
  /** Whether `idle()` has more to wait for than this caller's own calls. */
  readonly hasOtherWork?: boolean;
  /** How many pending calls do not count as queued, if not `threads` times `concurrency`. */
  readonly capacity?: number | undefined;
  /** How many threads may compete with this one for cores, if not `threads`. */
  readonly rivals?: number;
  /** How many pending calls would gain nothing from another thread of the pool. */
  readonly surplus?: number;
  /** Puts a call with a key, a pool index or `longRunning` in its `PinnedQueue`, or throws. */
  pin?(call: Call, options: SubmitOptions): void;
  /** A call that was pinned has ended. */
  unpin?(call: Call): void;
  /** How events name the thread with this index. */
  describeThread?(threadIndex: number): object | undefined;
  /** The call's task is being polled from synchronous code. */
  onPoll?(call: Call): void;
  /** Runs a callback or a stream of the call's, which its function knows by `name`. */
  serve?<R>(call: Call, fn: () => R, name: string): R;
  /** Comes after each poll of the links. Returns whether it did anything. */
  afterPoll?(): boolean;
  /** Comes every so often while there are calls. `isFlowing` says whether one has succeeded since the last time. */
  maintain?(isFlowing: boolean): void;
  /** Looks for threads that have died, while this one is blocked and gets no events. */
  checkLiveness?(): void;
  findLink?(threadIndex: number): Link | undefined;
}
