import { setTimeout } from 'node:timers';

const FIRST_MS = 20;
const LONGEST_MS = 500;

/** The pauses between the tries of a command that keeps failing. They double, with jitter so that a fleet spreads out. */
export class Backoff {
  #failures = 0;

  get isFailing(): boolean {
    return this.#failures > 0;
  }

  /** Counts a failure. The pause does not keep the process alive. */
  pause(): Promise<void> {
    const ms = Math.min(FIRST_MS * 2 ** this.#failures++, LONGEST_MS);
    return new Promise((resolve) => setTimeout(resolve, ms * (1 - Math.random() / 4)).unref());
  }

  reset(): void {
    this.#failures = 0;
  }
}
