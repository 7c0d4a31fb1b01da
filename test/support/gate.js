// A gate orders events between threads without the library's help. It is an Int32Array, so it crosses as an argument.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

const OPEN = 0;
const ARRIVALS = 1;
const PATIENCE_MS = 20_000;

export const createGate = () => new Int32Array(new SharedArrayBuffer(8));
export const arrivals = (gate) => Atomics.load(gate, ARRIVALS);
export const isOpen = (gate) => Atomics.load(gate, OPEN) === 1;

export function open(gate) {
  Atomics.store(gate, OPEN, 1);
  Atomics.notify(gate, OPEN);
}

/** Counts an arrival, and returns how many came before it. */
export function arrive(gate) {
  const before = Atomics.add(gate, ARRIVALS, 1);
  Atomics.notify(gate, ARRIVALS);
  return before;
}

/** Arrives, then blocks until the gate opens. */
export function pass(gate) {
  arrive(gate);
  Atomics.wait(gate, OPEN, 0);
}

export async function passAsync(gate) {
  arrive(gate);
  while (!isOpen(gate)) await sleep(1);
}

/** Blocks until `count` have arrived. Neither the event loop nor the library gets a turn. */
export function arrivedSync(gate, count = 1) {
  for (let seen; (seen = arrivals(gate)) < count;) {
    assert.notEqual(Atomics.wait(gate, ARRIVALS, seen, PATIENCE_MS), 'timed-out', `${seen} of ${count} arrived`);
  }
}

export const arrived = (gate, count = 1) => until(() => arrivals(gate) >= count);

export async function until(isTrue) {
  for (const deadline = Date.now() + PATIENCE_MS; !(await isTrue()); await sleep(1)) {
    assert.ok(Date.now() < deadline, `never came true: ${isTrue}`);
  }
}
