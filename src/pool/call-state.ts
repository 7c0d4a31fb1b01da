/**
 * Where a call is, as its caller sees it. Each state is one bit, so that a set of them is a mask.
 *
 *   Encoding --> Pending --> Streaming
 *                   |           |
 *                   +-----------+--> Stopping
 *                   |           |       |
 *                   +-----------+-------+--> Finishing --> Ended
 *
 * A call that is refused, withdrawn or lost goes to `Ended` from wherever it is.
 */
export const CallState = {
  /** Its arguments are being copied. It has no id yet. */
  Encoding: 1,
  /** It is queued or a thread has it. Threads change that, so the call's slot in the queue says which. */
  Pending: 2,
  /** The function has returned a generator. The task has succeeded, and the call lasts as long as the generator. */
  Streaming: 4,
  /** The caller has given up. The task is complete, and the thread has `grace` to stop. */
  Stopping: 8,
  /** The thread is done with it. The task settles once its result is decoded and its callbacks here have returned. */
  Finishing: 16,
  Ended: 32,
} as const;

/** The caller still wants the work. */
export const WANTED: number = CallState.Pending | CallState.Streaming;
/** The work may yet start, or is running. */
export const AT_WORK: number = WANTED | CallState.Stopping;

/** Returns `to`. A call in a state outside `allowed` is a bug here, and going on could settle the wrong task. */
export function transition(from: number, allowed: number, to: number): number {
  if ((from & allowed) !== 0) return to;
  const nameOf = (state: number): string => Object.keys(CallState)[Math.log2(state)];
  throw new Error(`offthread has a bug: a call cannot go from ${nameOf(from)} to ${nameOf(to)}.`);
}
