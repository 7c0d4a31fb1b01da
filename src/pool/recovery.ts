// What a caller does with its calls when a thread ends, does not stop, or cannot start.
import { ThreadCrashedError } from '../errors.js';
import { holderOf, phaseOf } from '../transport/queue-writer.js';
import { Group } from '../transport/scheduler-state.js';
import { Phase } from '../transport/segment.js';
import { AT_WORK, CallState } from './call-state.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import { messageOf } from './thread-handle.js';

/** A call whose module ends the thread that loads it would otherwise go round forever. */
const MOST_FALSE_STARTS = 3;

/**
 * Settles what a thread that has ended was holding: calls that it had started fault with `error`, and the others are
 * queued again. A thread may claim and answer for a moment after it is terminated, so this happens twice: when it is
 * given up on, and when it is `gone`.
 */
export function recover(caller: Caller, threadIndex: number, error: () => unknown, gone: boolean): void {
  const link = caller.linkTo(threadIndex);
  if (link) caller.delivery.setAccepting(link, false);
  caller.poll();
  if (gone && link) caller.removeLink(link);
  for (const call of caller.held(threadIndex)) {
    // Settling one call runs the caller's code, which may have ended the next.
    if (!call.is(AT_WORK) || holderOf(call) !== threadIndex) continue;
    const isLost = phaseOf(call) === Phase.Started || call.extras?.hasSentMoved;
    if (call.state === CallState.Stopping) {
      if (gone) caller.requeue(call);
    } else if (isLost) {
      call.transitionToFinishing('faulted', error());
    } else if (gone && ++call.extend().falseStarts >= MOST_FALSE_STARTS) {
      call.transitionToFinishing('faulted', explainFalseStarts(error()));
    } else if (gone) caller.requeue(call);
  }
}

/** A crash's own message says that the call may have run, and this one has not. */
function explainFalseStarts(lastEnd: unknown): unknown {
  if (!(lastEnd instanceof ThreadCrashedError)) return lastEnd;
  const cause = lastEnd.cause ?? lastEnd;
  return new ThreadCrashedError(
    `The call never started: ${MOST_FALSE_STARTS} threads in a row ended first. Check what its module does as it loads. ` +
      `The last one's end: ${messageOf(cause)}`,
    { cause },
  );
}

/** Faults every call that no thread has. */
export function failQueued(caller: Caller, error: () => unknown): void {
  for (const call of caller.calls.all()) {
    if (call.allocator?.segment.transitionToWithdrawn(call.number)) call.transitionToEnded('faulted', error());
  }
}

/** Gives a call that has been canceled `grace` to stop, and then tells the host. */
export function startGrace(caller: Caller, call: Call): void {
  const { scheduler } = caller;
  call.startTimer(caller.settings.grace, () => {
    const threadIndex = holderOf(call);
    const wasDismissed = scheduler.has(Group.Dismissed, threadIndex);
    // The thread is barred from claiming before the last poll, or it could be ended while it runs its next call.
    scheduler.enter(Group.Dismissed, threadIndex);
    caller.poll();
    if (call.state === CallState.Stopping) {
      if (!caller.delivery.isBehindAnother(call)) return caller.host.onOverdue(call);
      startGrace(caller, call);
    }
    if (!wasDismissed) scheduler.leave(Group.Dismissed, threadIndex);
    caller.pump.table.unpark(threadIndex);
  });
}
