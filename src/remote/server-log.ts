import { now } from '../platform/index.js';
import type { Dialer } from './dialer.js';
import { isMisconfigured, remedyFor } from './redis-errors.js';
import type { LogLevel } from './serve.js';

/** How long the same trouble with Redis is kept out of the log. */
const QUIET_MS = 10_000;

/** Passes lines to a server's `log` option. */
export class ServerLog {
  readonly #log: (level: LogLevel, message: string) => void;
  readonly #dialer: Dialer;
  readonly #loggedAt = new Map<string, number>();
  #isDown = false;
  #isMuted = false;

  constructor(log: (level: LogLevel, message: string) => void, dialer: Dialer) {
    this.#log = log;
    this.#dialer = dialer;
  }

  write(level: LogLevel, message: string): void {
    try {
      // Names and errors come from the queue, and must not be able to forge a line.
      this.#log(level, message.slice(0, 1000).replace(/\p{Cc}+/gu, ' '));
    } catch {
      // A broken log must not change what becomes of a call.
    }
  }

  /** Logs a lasting problem now and then. */
  problem(message: string): void {
    const time = now();
    for (const [each, at] of this.#loggedAt) if (time - at >= QUIET_MS) this.#loggedAt.delete(each);
    if (this.#isMuted || this.#loggedAt.has(message)) return;
    this.#loggedAt.set(message, time);
    this.write('error', message);
  }

  /** A command has failed. */
  failure(error: unknown): void {
    this.#isDown = true;
    const remedy = isMisconfigured(error) ? ` ${remedyFor(error)}` : '';
    this.problem(`${this.#dialer.address}: ${this.#dialer.reasonOf(error)}.${remedy}`);
  }

  /** The server has taken jobs, or found that there are none. */
  success(): void {
    if (!this.#isDown) return;
    this.#isDown = false;
    this.write('info', `Connected to ${this.#dialer.address} again.`);
  }

  /** The server is closing its connections, so the failures that follow are its own doing. */
  muteProblems(): void {
    this.#isMuted = true;
  }
}
