import { now, startNativeTimer } from '../platform/index.js';
import { Heap, type HeapNode } from './heap.js';

export interface Timer extends HeapNode {
  readonly due: number;
  readonly fire: () => void;
  readonly keepsAlive: boolean;
}

/** Timers that also fire while their thread is blocked or polling, which the platform's do not. */
export class Timers {
  /** Whether the timer that is firing was called by the event loop, and not by code that blocks or polls. */
  isFromEventLoop = false;
  readonly #heap = new Heap<Timer>((a, b) => a.due < b.due);
  readonly #onChange: () => void;
  #keepingAlive = 0;
  #nativeDue = Infinity;
  #cancelNative: (() => void) | undefined;

  /** `onChange` hears when `keepAlive` may have changed. */
  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  get keepAlive(): boolean {
    return this.#keepingAlive > 0;
  }

  get nextDue(): number {
    return this.#heap.first?.due ?? Infinity;
  }

  start(ms: number, fire: () => void, keepsAlive = false): Timer {
    const timer: Timer = { due: now() + ms, fire, keepsAlive, heapIndex: -1 };
    this.#heap.add(timer);
    if (keepsAlive && this.#keepingAlive++ === 0) this.#onChange();
    this.#armNative();
    return timer;
  }

  cancel(timer: Timer | undefined): void {
    if (timer === undefined || timer.heapIndex < 0) return;
    this.#heap.remove(timer);
    if (timer.keepsAlive && --this.#keepingAlive === 0) this.#onChange();
  }

  /** Returns whether any timer was due. */
  fireDue(): boolean {
    let timer = this.#heap.first;
    if (timer === undefined) return false;
    const time = now();
    if (timer.due > time) return false;
    do {
      this.cancel(timer);
      timer.fire();
    } while ((timer = this.#heap.first) && timer.due <= time);
    return true;
  }

  #armNative(): void {
    const due = this.nextDue;
    if (due >= this.#nativeDue) return;
    this.#cancelNative?.();
    this.#nativeDue = due;
    this.#cancelNative = startNativeTimer(this.#onNative, Math.max(0, Math.ceil(due - now())));
  }

  readonly #onNative = (): void => {
    this.#nativeDue = Infinity;
    this.isFromEventLoop = true;
    this.fireDue();
    this.isFromEventLoop = false;
    this.#armNative();
  };
}
