// When an owner exits without having closed its pool, its children get what threads get: see platform/node/exit.ts.
import { now } from '../platform/index.js';
import { LONGEST_DRAIN_MS } from '../platform/limits.js';
import type { Link } from '../transport/link.js';
import type { Inbox } from './inbox.js';
import { canReadPipesNow, ProcessFrame } from './protocol.js';

const DEFAULT_GRACE_MS = 1000;
/** How long `process.exit()` waits for a child to answer. One that is computing will not. */
const ANSWER_MS = 50;
const NAP_MS = 0.5;

export interface Leaver {
  readonly link: Link;
  readonly inbox: Inbox;
  readonly grace: number | undefined;
  /** Whether it has answered `Leave`. */
  readonly isLeaving: boolean;
  /** Works without the event loop. */
  hasEnded(): boolean;
  terminate(): void;
}

const children = new Set<Leaver>();
let isHooked = false;
let hasRunDry = false;

/** Returns the function to call once the child has ended. */
export function endWithOwner(child: Leaver): () => void {
  if (!isHooked) {
    process.on('beforeExit', () => (hasRunDry = true));
    process.prependListener('exit', endChildren);
  }
  isHooked = true;
  children.add(child);
  return () => void children.delete(child);
}

/** A program that runs to its end lets its children finish their I/O. `process.exit()` runs only their exit hooks. */
function endChildren(): void {
  const began = now();
  const graceOf = ({ grace = DEFAULT_GRACE_MS }: Leaver): number => Math.ceil(Math.min(grace, LONGEST_DRAIN_MS));
  const isWorthWaitingFor = (child: Leaver): boolean => {
    child.inbox.expire();
    child.link.receive();
    const mayBeLeaving = hasRunDry || child.isLeaving;
    return (
      !child.hasEnded() && now() - began < ANSWER_MS + (mayBeLeaving ? graceOf(child) : canReadPipesNow ? 0 : ANSWER_MS)
    );
  };
  let waiting = [...children];
  for (const child of waiting) child.link.sendEmpty(ProcessFrame.Leave, hasRunDry ? graceOf(child) : 0);
  const word = new Int32Array(new SharedArrayBuffer(4));
  while ((waiting = waiting.filter(isWorthWaitingFor)).length > 0) Atomics.wait(word, 0, 0, NAP_MS);
  for (const child of children) child.terminate();
}
