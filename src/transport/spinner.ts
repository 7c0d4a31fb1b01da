import { hasSharedMemory, now } from '../platform/index.js';

const POLLS_PER_CLOCK_READ = 8;
const MOST_SKIPS = 63;
/** A thread that slept for longer than this gets its work too far apart for a spin to catch the next. */
const SHORT_SLEEP_MS = 0.4;
const LINGER_MS = 0.015;
/** A clock may be coarse, or stopped by a test. */
const MOST_LINGER_READS = 1000;

/** Lets a fast writer get ahead. A reader at its heels takes the ring's cache lines from it at every frame. */
export function linger(): void {
  if (!hasSharedMemory) return;
  const until = now() + LINGER_MS;
  for (let reads = 0; reads < MOST_LINGER_READS && now() < until;) reads++;
}

/**
 * Spins only while spinning pays. That needs the last sleep to have been short, and each spin that finds nothing
 * doubles the number of waits that skip it.
 */
export class Spinner {
  /** Whether work has been arriving close together. */
  isWorthTrying = true;
  #sleptAt = 0;
  /** When the spin in progress gives up; 0 if there is none. */
  #until = 0;
  #penalty = 0;
  #skips = 0;

  /** Whether the last `spin` stopped at the end of its burst, with budget left. */
  get isSpinning(): boolean {
    return this.#until !== 0;
  }

  /** Begins a spin of `budgetMs`, or goes on with one, for at most `burstMs`. Returns whether `poll` found news. */
  spin(poll: () => boolean, budgetMs: number, burstMs: number): boolean {
    if (budgetMs <= 0 || (this.#until === 0 && this.#skips > 0 && this.#skips--)) {
      this.#until = 0;
      return false;
    }
    let time = now();
    const until = (this.#until ||= time + budgetMs);
    const burstEnd = Math.min(until, time + burstMs);
    do {
      for (let polls = 0; polls < POLLS_PER_CLOCK_READ; polls++) {
        if (!poll()) continue;
        this.onNews();
        return true;
      }
    } while ((time = now()) < burstEnd);
    if (time >= until) {
      this.#until = 0;
      this.#skips = this.#penalty >> 1;
      this.#penalty = Math.min(2 * this.#penalty + 1, 2 * MOST_SKIPS + 1);
    }
    return false;
  }

  onSleep(): void {
    this.#sleptAt = now();
  }

  /** Says whether the sleep that began at `onSleep` has been short, and goes by that from now on. */
  noteSleepUntil(time: number): boolean {
    return (this.isWorthTrying = time - this.#sleptAt < SHORT_SLEEP_MS);
  }

  onNews(): void {
    if (this.#until !== 0) this.#until = this.#penalty = 0;
  }
}
