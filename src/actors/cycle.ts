/** A wait, as a probe records it. */
export interface Hop {
  readonly id: string;
  readonly thread: number;
  /** The method that waits, and the one that it waits for. */
  readonly waiter: string;
  readonly label: string;
  readonly isInCallback: boolean;
  readonly since: number;
  /** Whether its call is held up by another, rather than running. */
  readonly isHeldUp?: boolean;
  /** Set if the waiter might go on though its call does not, which can be so on a pool. */
  readonly isUnproved: boolean;
}

/** `path` begins with the call that faults. */
export function explainCycle(path: Hop[]): string {
  // A call that is held up waits for another method of its actor. One that is running is itself the next waiter.
  const labels = path.flatMap(({ label, isHeldUp }, at) =>
    isHeldUp ? [label, path[(at + 1) % path.length].waiter] : label,
  );
  labels.unshift(path[0].waiter);
  if (labels.length > 12) labels.splice(6, labels.length - 11, '…');
  const callback = path.find((hop) => hop.isInCallback);
  return (
    `These calls to actors wait for each other: ${labels.join(' → ')}. ` +
    (callback ? `The call to ${callback.label} is made in a callback that ${callback.waiter} waits for. ` : '') +
    'Do not await one of them, or give its class `static reentrant = true`.'
  );
}
