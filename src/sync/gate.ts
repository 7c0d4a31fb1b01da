import { allocate, BODY, HandleState } from './state.js';

const COUNT = BODY;
const CLOSINGS = BODY + 1;

/** Lets every waiter pass while its count is zero. The state of `ManualResetEvent` and `CountdownEvent`. */
export class Gate extends HandleState {
  static create(feature: string, count: number): Gate {
    const gate = new Gate(allocate(feature, CLOSINGS + 1));
    gate.write(COUNT, count);
    return gate;
  }

  get count(): number {
    return this.read(COUNT);
  }

  /** Returns the new count. `next` may throw, which changes nothing. */
  update(next: (count: number) => number): number {
    return this.latched(() => {
      const before = this.count;
      const after = next(before);
      if (before === 0 && after !== 0) this.write(CLOSINGS, this.read(CLOSINGS) + 1);
      this.write(COUNT, after);
      if (before !== 0 && after === 0) this.announce();
      return after;
    });
  }

  /** If the gate has closed again since the waiter was queued, it was open in between, so the waiter passes. */
  admits(token: number | undefined): boolean {
    return this.count === 0 || (token !== undefined && token !== this.read(CLOSINGS));
  }

  enqueue(): number {
    return this.read(CLOSINGS);
  }

  take(): void {}

  dequeue(): void {}

  isExhausted(): boolean {
    return false;
  }
}
