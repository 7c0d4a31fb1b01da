interface Emitter extends AsyncIterable<unknown> {
  readonly paused?: unknown;
  readonly closed?: unknown;
  resume?(): unknown;
}

/**
 * A local function would begin to read its argument at once. An emitter, such as a `readline` interface, does not wait
 * for one that starts later, so its iterator is opened at the call, and keeps what it emits.
 */
export class EarlyReader implements AsyncIterable<unknown> {
  readonly #emitter: Emitter;
  readonly #iterator: AsyncIterator<unknown>;
  readonly #wasPaused: unknown;
  #isTaken = false;

  /** A stream needs none: it keeps its data itself. */
  static for(iterable: AsyncIterable<unknown>): EarlyReader | undefined {
    const isEmitter = 'on' in iterable || 'addEventListener' in iterable;
    return isEmitter && !('pipe' in iterable) ? new EarlyReader(iterable) : undefined;
  }

  private constructor(emitter: Emitter) {
    this.#emitter = emitter;
    this.#wasPaused = emitter.paused;
    this.#iterator = emitter[Symbol.asyncIterator]();
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    this.#isTaken = true;
    return this.#iterator;
  }

  /** The call has ended. If it read nothing, the emitter goes on as if it had not been passed. */
  release(): void {
    if (!this.#isTaken) this.#undo().catch(() => {});
  }

  async #undo(): Promise<void> {
    const emitter = this.#emitter;
    await this.#iterator.return?.();
    // An iterator pauses its emitter when it holds too much.
    if (emitter.paused && !this.#wasPaused && !emitter.closed) emitter.resume?.();
  }
}
