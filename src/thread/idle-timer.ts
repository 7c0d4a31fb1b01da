import { countOpenWork, nextTurn, now } from '../platform/index.js';
import { getPump } from '../transport/pump.js';

const SHORTEST_RECHECK_MS = 50;

/** Says when a thread has had nothing to do for `idleTimeout`. It reads the clock only when the thread goes to sleep. */
export class IdleTimer {
  readonly #timeoutMs: number;
  readonly #isBusy: () => boolean;
  readonly #onIdle: () => void;
  /** Timers and I/O beyond these were left by a call, and count as work. */
  readonly #openWorkAtStart = countOpenWork(false);
  #hasWorked = true;
  #idleSince = 0;
  #isRunning = false;

  constructor(timeoutMs: number, isBusy: () => boolean, onIdle: () => void) {
    this.#timeoutMs = timeoutMs;
    this.#isBusy = isBusy;
    this.#onIdle = onIdle;
  }

  onCallEnded(): void {
    this.#hasWorked = true;
  }

  onRest(): void {
    if (!this.#hasWorked) return;
    this.#hasWorked = false;
    this.#idleSince = now();
    if (!this.#isRunning) this.#checkAfter(this.#timeoutMs);
  }

  #checkAfter(ms: number): void {
    this.#isRunning = ms < Infinity;
    if (ms < Infinity) getPump().timers.start(ms, () => nextTurn(() => this.#check()));
  }

  #check(): void {
    const left = this.#idleSince + this.#timeoutMs - now();
    if (this.#hasWorked || this.#isBusy() || countOpenWork(true) > this.#openWorkAtStart) {
      this.#checkAfter(Math.max(this.#timeoutMs, SHORTEST_RECHECK_MS));
    } else if (left > 0) this.#checkAfter(left);
    else {
      this.#isRunning = false;
      this.#onIdle();
    }
  }
}
