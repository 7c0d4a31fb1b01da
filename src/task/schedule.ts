import { perThread } from '../platform/index.js';
import { getPump, type Source } from '../transport/pump.js';

/** How many tasks may settle one another on a single stack. */
const MAX_DEPTH = 32;

/** Like the microtask queue, except that a blocked or polling thread also runs it. */
class ReadyQueue implements Source {
  #jobs: ((() => void) | undefined)[] = [];
  #next = 0;
  #drainScheduled = false;

  get isEmpty(): boolean {
    return this.#next === this.#jobs.length;
  }

  add(job: () => void): void {
    if (this.#jobs.length === 0) getPump().add(this);
    this.#jobs.push(job);
    if (this.#drainScheduled) return;
    this.#drainScheduled = true;
    void Promise.resolve().then(() => {
      this.poll();
      this.#drainScheduled = false;
    });
  }

  poll(): boolean {
    if (this.isEmpty) return false;
    // A job that blocks re-enters here, so the position is never held in a local.
    while (!this.isEmpty) {
      const job = this.#jobs[this.#next];
      this.#jobs[this.#next++] = undefined;
      job?.();
    }
    this.#jobs = [];
    this.#next = 0;
    getPump().remove(this);
    return true;
  }

  isAwaiting(): boolean {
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

/** Runs what is scheduled now, and says whether there was anything. */
export function runScheduled(): boolean {
  return getQueue().poll();
}

/** Runs `step` at once, unless tasks are already settling one another deep in the stack. */
export function cascade(step: () => void): void {
  if (depth >= MAX_DEPTH) return schedule(step);
  depth++;
  try {
    step();
  } finally {
    depth--;
  }
}
