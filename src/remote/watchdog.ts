import { clearInterval, setInterval } from 'node:timers';

const TICK_MS = 100;

export interface Watched {
  /** Whether Redis owes an answer. */
  readonly isWaiting: boolean;
  onTick(): void;
  onTimeout(ms: number): void;
}

/** A caller's clock. While there are calls it keeps the process alive, and notices when Redis has been away too long. */
export class Watchdog {
  readonly #watched: Watched;
  #timeoutMs: number;
  #ticker: NodeJS.Timeout | undefined;
  #isBusy = false;
  /** Counted in ticks, not by the clock: time for which this thread was blocked is not Redis's fault. */
  #waitedMs = 0;

  constructor(watched: Watched, timeoutMs: number) {
    this.#watched = watched;
    this.#timeoutMs = timeoutMs;
  }

  setBusy(isBusy: boolean): void {
    if (isBusy === this.#isBusy) return;
    this.#isBusy = isBusy;
    this.#waitedMs = 0;
    // The timer stays until its next tick, as calls made one after another would each need a new one.
    if (isBusy) (this.#ticker ??= setInterval(() => this.#tick(), TICK_MS)).ref();
    else this.#ticker?.unref();
  }

  /** Starts the count again, with a new limit. */
  restart(timeoutMs: number): void {
    this.#waitedMs = 0;
    this.#timeoutMs = timeoutMs;
  }

  #tick(): void {
    if (!this.#isBusy) {
      clearInterval(this.#ticker);
      this.#ticker = undefined;
      return;
    }
    if (this.#watched.isWaiting) {
      if (this.#waitedMs >= Math.max(this.#timeoutMs, TICK_MS)) return this.#watched.onTimeout(this.#timeoutMs);
      this.#waitedMs += TICK_MS;
    }
    this.#watched.onTick();
  }
}
