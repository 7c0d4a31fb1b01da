import { clearTimeout, setTimeout } from 'node:timers';
import { now } from '../platform/index.js';
import type { TakenJob } from './server-store.js';

/** A function is brief while its calls take less than this on average, which is about a round trip to Redis. */
const BRIEF_MS = 0.5;
/** The average is over about this many calls. A function that has not had as many is not brief. */
const WINDOW = 32;
/** One pause of the whole machine must not count as many slow calls. */
const LONGEST_SAMPLE_MS = 5;
const MOST_BRIEF_FUNCTIONS = 16;
/** How many jobs to take ahead. */
export const PREFETCH_COUNT = 16;
/** A job that has not started this long after it was taken goes back to the queue, for another server to take. */
const HOLD_MS = 20;

/**
 * Jobs that a server has taken before it has a slot for them. Without these, a thread that runs brief calls would spend
 * most of its time waiting for Redis, and each call would cost Redis a command of its own.
 */
export class Prefetch {
  /** The job names of the brief functions. */
  readonly briefNames = new Set<string>();
  readonly #timings = new Map<string, { calls: number; averageMs: number }>();
  readonly #waiting: { job: TakenJob; takenAt: number }[] = [];
  readonly #giveBack: (jobs: TakenJob[]) => void;
  #timer: NodeJS.Timeout | undefined;

  constructor(giveBack: (jobs: TakenJob[]) => void) {
    this.#giveBack = giveBack;
  }

  /** Names come from the queue, so only one that has `succeeded` is remembered. */
  record(name: string, ms: number, succeeded: boolean): void {
    let timing = this.#timings.get(name);
    if (timing === undefined && !succeeded) return;
    if (timing === undefined) this.#timings.set(name, (timing = { calls: 0, averageMs: 0 }));
    timing.averageMs += (Math.min(ms, LONGEST_SAMPLE_MS) - timing.averageMs) / Math.min(++timing.calls, WINDOW);
    if (timing.calls < WINDOW || timing.averageMs >= BRIEF_MS) this.briefNames.delete(name);
    else if (this.briefNames.size < MOST_BRIEF_FUNCTIONS) this.briefNames.add(name);
  }

  push(job: TakenJob): void {
    this.#waiting.push({ job, takenAt: now() });
    this.#timer ??= setTimeout(this.#onTimer, HOLD_MS).unref();
  }

  shift(): TakenJob | undefined {
    return this.#waiting.shift()?.job;
  }

  giveBackAll(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#giveBack(this.#waiting.splice(0).map(({ job }) => job));
  }

  readonly #onTimer = (): void => {
    this.#timer = undefined;
    if (this.#waiting.length === 0) return;
    const leftMs = this.#waiting[0].takenAt + HOLD_MS - now();
    if (leftMs > 0) this.#timer = setTimeout(this.#onTimer, leftMs).unref();
    else this.giveBackAll();
  };
}
