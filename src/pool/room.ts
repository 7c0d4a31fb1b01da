import { nextTurn } from '../platform/index.js';

/** Producers that wait for space in a queue. Each one let in holds its place until it calls, or for one turn. */
export class WaitingRoom {
  readonly #space: () => number;
  #waiting: (() => void)[] = [];
  #head = 0;
  #reserved = 0;
  #isExpiring = false;

  constructor(space: () => number) {
    this.#space = space;
  }

  enter(): Promise<void> {
    return new Promise((resolve) => {
      this.#waiting.push(resolve);
      this.admit();
    });
  }

  onCall(): void {
    if (this.#reserved > 0) this.#reserved--;
  }

  admit(): void {
    while (this.#head < this.#waiting.length && this.#space() > this.#reserved) {
      this.#reserved++;
      this.#waiting[this.#head++]();
    }
    if (this.#head * 2 > this.#waiting.length) {
      this.#waiting = this.#waiting.slice(this.#head);
      this.#head = 0;
    }
    if (this.#reserved === 0 || this.#isExpiring) return;
    this.#isExpiring = true;
    nextTurn(() => {
      this.#isExpiring = false;
      this.#reserved = 0;
      this.admit();
    });
  }
}
