// What is called and how its result is checked, for `load` and `callRate`.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import * as work from '../threads/hash.js';
import { verify } from './measure.js';
import { threadFile } from './pools.js';

const { compute, hash } = work;

export const adding = (pool, inFlight) => ({
  call: (index) => pool.add(index, 7),
  check: (sum, index) => sum === index + 7,
  inFlight,
});

/** How many blocks `hash` gets through in a millisecond on this machine. */
export function calibrateHash() {
  const times = Array.from({ length: 40 }, () => {
    const start = performance.now();
    hash(0, 200);
    return performance.now() - start;
  });
  return { blocksPerMs: Math.round(200 / Math.min(...times)) };
}

export function hashing(pool, { blocksPerMs }) {
  const digests = Array.from({ length: 16 }, (_, seed) => hash(seed, blocksPerMs));
  return { call: (index) => pool.hash(index & 15, blocksPerMs), check: (got, index) => got === digests[index & 15] };
}

/** How many steps `compute` takes in this many microseconds on this machine. */
export function stepsFor(microseconds) {
  const times = Array.from({ length: 40 }, (_, seed) => {
    const start = performance.now();
    verify(Number.isInteger(compute(seed, 500_000)));
    return performance.now() - start;
  });
  return Math.round((500 * microseconds) / Math.min(...times));
}

/** Calls to `chain` or `compute`, eight at a time. */
export function working(pool, name, size) {
  const results = Array.from({ length: 16 }, (_, seed) => work[name](seed, size));
  const call = pool[name];
  return { call: (index) => call(index & 15, size), check: (got, index) => got === results[index & 15], inFlight: 8 };
}

/** A check for the digests of a list of sizes, which does the work once for each different size. */
export function digestCheck(sizes, name = 'hash') {
  const expected = new Map([...new Set(sizes)].map((blocks) => [blocks, work[name](0, blocks)]));
  return (digests) => verify(sizes.every((blocks, index) => digests[index] === expected.get(blocks) >>> 0));
}

/** The ceiling for CPU work: two threads take `sizes` from a shared counter, with no message for each item. */
export function onBareThreads(sizes, name = 'hash') {
  const threads = [0, 1].map(() => new Worker(threadFile('bare-hashing')));
  const check = digestCheck(sizes, name);
  return async () => {
    const next = new Int32Array(new SharedArrayBuffer(4));
    const digests = new Uint32Array(new SharedArrayBuffer(4 * sizes.length));
    for (const thread of threads) thread.postMessage({ name, sizes, next, digests });
    await Promise.all(threads.map((thread) => once(thread, 'message')));
    check(digests);
  };
}
