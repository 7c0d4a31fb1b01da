// What a caller does with its calls when a thread ends, does not stop, or cannot start.
import { holderOf, phaseOf } from '../transport/queue-writer.js';
import { Group } from '../transport/scheduler-state.js';
import { Phase } from '../transport/segment.js';
import { AT_WORK, CallState } from './call-state.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';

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
    } else if (isLost || (gone && ++call.extend().falseStarts >= MOST_FALSE_STARTS)) {
      call.transitionToFinishing('faulted', error());
    } else if (gone) caller.requeue(call);
  }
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
