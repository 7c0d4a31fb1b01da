import { now, perThread } from '../platform/index.js';
import { getPump, type Source } from '../transport/pump.js';

/** How many tasks may settle one another on a single stack. */
const MAX_CASCADE = 32;
/**
 * A job that blocks runs the next jobs on top of its own stack, and they may block too. Past this many, each further
 * one starts only when the last has been stuck for a while, and for longer at each level.
 */
const FREE_NESTING = 8;
const STUCK_MS = 10;

/** Like the microtask queue, except that a blocked or polling thread also runs it. */
class ReadyQueue implements Source {
  #jobs: ((() => void) | undefined)[] = [];
  #next = 0;
  #drainScheduled = false;
  #nesting = 0;
  /** When the innermost job counts as stuck. Set once another is held back by it. */
  #stuckAt: number | undefined;

  add(job: () => void): void {
    if (this.#jobs.length === 0) getPump().add(this);
    this.#jobs.push(job);
    if (this.#drainScheduled) return;
    this.#drainScheduled = true;
    void Promise.resolve().then(() => {
      this.#drainScheduled = false;
      this.poll();
    });
  }

  poll(): boolean {
    if (this.#next === this.#jobs.length) return false;
    return (this.#nesting < FREE_NESTING || this.#isStuck()) && this.drain();
  }

  drain(): boolean {
    if (this.#next === this.#jobs.length) return false;
    this.#nesting++;
    try {
      // A job that blocks re-enters here, so the position is never held in a local.
      while (this.#next < this.#jobs.length) {
        const job = this.#jobs[this.#next];
        this.#jobs[this.#next++] = this.#stuckAt = undefined;
        job?.();
      }
    } finally {
      this.#nesting--;
      this.#stuckAt = undefined;
    }
    this.#jobs = [];
    this.#next = 0;
    getPump().remove(this);
    return true;
  }

  isAwaiting(): boolean {
    return false;
  }

  #isStuck(): boolean {
    if (this.#stuckAt !== undefined) return now() >= this.#stuckAt;
    const ms = STUCK_MS * (this.#nesting - FREE_NESTING + 1);
    this.#stuckAt = now() + ms;
    getPump().timers.start(ms, () => {});
    return false;
  }
}

let queue: ReadyQueue | undefined;
let depth = 0;

function getQueue(): ReadyQueue {
  return (queue ??= perThread('ready', () => new ReadyQueue()));
}

/** Runs `job`, which must not throw, soon and off the current stack, even if this thread blocks. */
export function schedule(job: () => void): void {
  getQueue().add(job);
}

/** Runs all that is scheduled now, and says whether there was anything. */
export function runScheduled(): boolean {
  return getQueue().drain();
}

/** Runs `step` at once, unless tasks are already settling one another deep in the stack. */
export function cascade(step: () => void): void {
  if (depth >= MAX_CASCADE) return schedule(step);
  depth++;
  try {
    step();
  } finally {
    depth--;
  }
}
