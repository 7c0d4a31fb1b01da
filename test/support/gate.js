// A gate orders events between threads or processes without the library's help. It crosses as an argument.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { inFiles, inMemory } from './gate-memory.js';

export { nap } from './gate-memory.js';

const PATIENCE_MS = 20_000;

/** Whether tests that were written for threads are being run on a ProcessPool. */
export const onProcesses = process.env.OFFTHREAD_TEST_POOL === 'processes';
/** What the pool's events call this thread or process. */
export const ownId = onProcesses ? process.pid : threadId;

const state = onProcesses ? inFiles : inMemory;

/** `arrive` counts an arrival, and returns how many came before it. */
export const { create: createGate, arrivals, isOpen, open, arrive } = state;

/** Arrives, then blocks until the gate opens. */
export function pass(gate) {
  arrive(gate);
  while (!isOpen(gate)) state.awaitOpen(gate);
}

export async function passAsync(gate) {
  arrive(gate);
  while (!isOpen(gate)) await sleep(1);
}

/** Blocks until `count` have arrived. Neither the event loop nor the library gets a turn. */
export function arrivedSync(gate, count = 1) {
  for (let seen, deadline = Date.now() + PATIENCE_MS; (seen = arrivals(gate)) < count;) {
    assert.ok(Date.now() < deadline, `${seen} of ${count} arrived`);
    state.awaitArrival(gate, seen, PATIENCE_MS);
  }
}

export const arrived = (gate, count = 1) => until(() => arrivals(gate) >= count);

export async function until(isTrue) {
  for (const deadline = Date.now() + PATIENCE_MS; !(await isTrue()); await sleep(1)) {
    assert.ok(Date.now() < deadline, `never came true: ${isTrue}`);
  }
}
