import { InvalidOperationError } from '../errors.js';
import { getWaitQueues } from './wait-queues.js';
import type { Ownership } from './ownership.js';

/** Holds a `Mutex` until it is released or disposed. */
export class MutexGuard implements Disposable {
  /** Whether the last holder's thread died holding the mutex. What it protects may then be half changed. */
  readonly abandoned: boolean;
  #ownership: Ownership | undefined;

  /** @internal */
  constructor(ownership: Ownership) {
    this.#ownership = ownership;
    this.abandoned = ownership.wasAbandoned;
  }

  /** Throws if this guard has been released already. */
  release(): void {
    const ownership = this.#ownership;
    if (ownership === undefined) {
      throw new InvalidOperationError('This guard no longer holds the mutex. Release each guard once.');
    }
    this.#ownership = undefined;
    ownership.release();
    getWaitQueues().catchUp(ownership);
  }

  /** Releases the mutex, unless `release` has. */
  [Symbol.dispose](): void {
    if (this.#ownership !== undefined) this.release();
  }
}
