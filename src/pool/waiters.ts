import { nextTurn } from '../platform/index.js';

interface Load {
  /** How many more calls are accepted. */
  readonly space: number;
  readonly isIdle: boolean;
}

/** The promises of `room()` and `idle()`. */
export class Waiters {
  readonly #load: Load;
  readonly #forIdle: (() => void)[] = [];
  #forRoom: (() => void)[] = [];
  #head = 0;
  /** Each producer that is let in holds its place in the queue until it calls, or for one turn of the event loop. */
  #reserved = 0;
  #isExpiring = false;

  constructor(load: Load) {
    this.#load = load;
  }

  room(): Promise<void> {
    return new Promise((resolve) => {
      this.#forRoom.push(resolve);
      this.#admit();
    });
  }

  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#forIdle.push(resolve);
      this.releaseIfIdle();
    });
  }

  onCall(): void {
    if (this.#reserved > 0) this.#reserved--;
  }

  review(): void {
    if (this.#forRoom.length > 0) this.#admit();
    this.releaseIfIdle();
  }

  releaseIfIdle(): boolean {
    if (this.#forIdle.length === 0 || !this.#load.isIdle) return false;
    for (const resolve of this.#forIdle.splice(0)) resolve();
    return true;
  }

  #admit(): void {
    while (this.#head < this.#forRoom.length && this.#load.space > this.#reserved) {
      this.#reserved++;
      this.#forRoom[this.#head++]();
    }
    if (this.#head * 2 > this.#forRoom.length) {
      this.#forRoom = this.#forRoom.slice(this.#head);
      this.#head = 0;
    }
    if (this.#reserved === 0 || this.#isExpiring) return;
    this.#isExpiring = true;
    nextTurn(() => {
      this.#isExpiring = false;
      this.#reserved = 0;
      this.#admit();
    });
  }
}
