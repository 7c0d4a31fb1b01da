// Flow control for callbacks that the function does not wait for. After every so many messages the thread sends a
// mark, and the caller echoes it once its listener has had the messages before it. The marks that have not come back
// measure the backlog.
import { canBlock, hasSharedMemory, receivesWhileBlocked } from '../platform/index.js';
import { atomics } from '../transport/atomics.js';
import { getPump } from '../transport/pump.js';
import type { LivePort, PortOwner } from './port.js';

export const MESSAGE = 0;
export const MARK = 1;
export const MOST_MARKS = 4;
/** A message weighs 1, and 1 more for each 4 KB. So the backlog is about 1,000 small messages, or 4 MB. */
export const POST_WEIGHT_PER_MARK = 256;
const NAP_MS = 0.5;

/** The thread's count of what the caller has yet to read. */
export class Backlog {
  readonly #port: LivePort<PortOwner>;
  readonly #weightPerMark: number;
  #weight = 0;
  #marks = 0;

  constructor(port: LivePort<PortOwner>, weightPerMark: number) {
    this.#port = port;
    this.#weightPerMark = weightPerMark;
  }

  get isFull(): boolean {
    return this.#marks >= MOST_MARKS;
  }

  /** How many marks have yet to come back. */
  get marks(): number {
    return this.#marks;
  }

  /**
   * Blocks while it is full and `isWanted()`. A browser's worker without shared memory cannot: it would never get the
   * echo, as messages arrive there only between turns of its event loop.
   */
  waitForRoom(isWanted: () => boolean): void {
    const isOver = (): boolean => !this.isFull || !isWanted();
    if (hasSharedMemory) return canBlock ? this.#port.block(isOver) : undefined;
    if (!receivesWhileBlocked) return;
    // A message wakes no blocked thread, so this one naps and looks.
    const neverNotified = new Int32Array(new SharedArrayBuffer(4));
    for (getPump().refresh(); !isOver(); getPump().refresh()) atomics.wait(neverNotified, 0, 0, NAP_MS);
  }

  send(args: unknown[]): void {
    this.#weight += this.#port.send(MESSAGE, args, "the callback's args");
    if (this.#weight < this.#weightPerMark) return;
    this.#weight = 0;
    this.#marks++;
    this.#port.send(MARK);
  }

  onEcho(): void {
    if (this.#marks > 0) this.#marks--;
  }
}
