import { clearInterval, clearTimeout, setInterval, setTimeout } from 'node:timers';

const TICK_MS = 100;
/** Well within the life of an inbox, which an idle caller does not renew. */
const IDLE_MS = 30_000;

export interface Watched {
  onTick(): void;
  /** Redis has owed an answer for this long. */
  onSilence(ms: number): void;
  onLongIdle(): void;
}

/** A caller's clock. While there is work it keeps the process alive, and notices when Redis stops answering. */
export class Watchdog {
  /** How long Redis may be silent. */
  patienceMs: number;
  readonly #watched: Watched;
  #ticker: NodeJS.Timeout | undefined;
  #idleTimer: NodeJS.Timeout | undefined;
  #isBusy = false;
  #isStopped = false;
  #questions = 0;
  #hasFailed = false;
  /** Counted in ticks, not by the clock: time for which this thread was blocked is not Redis's fault. */
  #silentMs = 0;

  constructor(watched: Watched, patienceMs: number) {
    this.#watched = watched;
    this.patienceMs = patienceMs;
  }

  setBusy(isBusy: boolean): void {
    if (isBusy === this.#isBusy || this.#isStopped) return;
    this.#isBusy = isBusy;
    if (!isBusy) return void this.#ticker?.unref();
    clearTimeout(this.#idleTimer);
    (this.#ticker ??= setInterval(() => this.#tick(), TICK_MS)).ref();
  }

  /** Awaits a command. Only its success counts as an answer. */
  async ask<T>(command: Promise<T>): Promise<T> {
    this.#questions++;
    try {
      const answer = await command;
      this.#silentMs = 0;
      this.#hasFailed = false;
      return answer;
    } catch (error) {
      this.#hasFailed = true;
      throw error;
    } finally {
      this.#questions--;
    }
  }

  stop(): void {
    this.#isStopped = true;
    clearInterval(this.#ticker);
    clearTimeout(this.#idleTimer);
  }

  #tick(): void {
    if (!this.#isBusy) {
      clearInterval(this.#ticker);
      this.#ticker = undefined;
      this.#idleTimer = setTimeout(() => this.#watched.onLongIdle(), IDLE_MS).unref();
    } else if (this.#questions > 0 || this.#hasFailed) {
      if (this.#silentMs >= Math.max(this.patienceMs, TICK_MS)) return this.#watched.onSilence(this.patienceMs);
      this.#silentMs += TICK_MS;
    }
    this.#watched.onTick();
  }
}
