const GROWTH = 4;
/** An array of twice this length is too large for the young heap and costs far more to make. */
const MAX_CHUNK = 8192;
/** With every core busy, waking the caller for a call costs a few percent of 4 ms. A long loop can afford longer calls. */
const LONG_TARGET_MS = 16;
const SHARE_OF_WORK = 1 / 4;

/** Chooses how many items go into a call, so that a call takes about `targetMs`, or longer as the loop goes on. */
export class Sizer {
  #targetMs: number;
  #workMs = 0;
  #size = 1;

  constructor(targetMs: number) {
    this.#targetMs = targetMs;
  }

  /** Past this, a thread hands back the rest of its chunk: the items have turned out slower than those before. */
  get budgetMs(): number {
    return this.#targetMs * 2;
  }

  /** Chunks shrink towards the end, so that the threads finish together. */
  next(remaining: number, calls: number): number {
    return Math.max(1, Math.min(this.#size, Math.ceil(remaining / (2 * calls))));
  }

  /** Shrinks at once, but grows only in proportion to the items that were timed. */
  record(count: number, ms: number): void {
    if (count === 0) return;
    this.#workMs += ms;
    this.#targetMs = Math.max(this.#targetMs, Math.min(this.#workMs * SHARE_OF_WORK, LONG_TARGET_MS));
    const fitting = Math.floor((count * this.#targetMs) / ms);
    this.#size = Math.max(1, Math.min(fitting, Math.max(this.#size, count * GROWTH), MAX_CHUNK));
  }
}
