import { now } from '../platform/index.js';
import { getPump } from '../transport/pump.js';
import { allocate, BODY, HandleState } from './state.js';

const HOLDER = BODY;
/** The thread that must be the next holder, if any. */
const SUCCESSOR = BODY + 1;
/** Whether the present holder took over from a dead one. */
const ABANDONED = BODY + 2;

const STARVED_AFTER_MS = 1;

/**
 * Which thread holds a `Mutex`. A free one goes to whoever asks first, as a running thread is far quicker than one
 * that must be woken; but a waiter that has lost for too long becomes the successor.
 */
export class Ownership extends HandleState {
  static create(feature: string): Ownership {
    return new Ownership(allocate(feature, ABANDONED + 1));
  }

  get isHeldHere(): boolean {
    return this.read(HOLDER) === getPump().identity;
  }

  get wasAbandoned(): boolean {
    return this.read(ABANDONED) === 1;
  }

  release(): void {
    this.latched(() => {
      this.write(HOLDER, 0);
      this.announce();
    });
  }

  admits(since: number | undefined): boolean {
    const { identity } = getPump();
    const hasSuccessor = this.#namesLiveThread(SUCCESSOR);
    if (!this.isExhausted() && (!hasSuccessor || this.read(SUCCESSOR) === identity)) return true;
    const isStarved = since !== undefined && now() - since > STARVED_AFTER_MS;
    if (isStarved && !hasSuccessor && !this.isHeldHere) this.write(SUCCESSOR, identity);
    return false;
  }

  take(): void {
    this.write(ABANDONED, this.read(HOLDER) === 0 ? 0 : 1);
    this.write(HOLDER, getPump().identity);
  }

  enqueue(): number {
    return now();
  }

  dequeue(): void {
    if (this.read(SUCCESSOR) !== getPump().identity) return;
    this.write(SUCCESSOR, 0);
    if (!this.isExhausted()) this.announce();
  }

  isExhausted(): boolean {
    return this.#namesLiveThread(HOLDER);
  }

  #namesLiveThread(index: number): boolean {
    const identity = this.read(index);
    return identity !== 0 && getPump().table.isAlive(identity);
  }
}
