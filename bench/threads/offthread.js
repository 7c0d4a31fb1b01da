import { hash } from './hash.js';

export { chain, compute, hash } from './hash.js';
export const add = (a, b) => a + b;
export const echo = (value) => value;
export const double = (n) => n * 2;
export const hashBlocks = (blocks) => hash(0, blocks);

export function hold(gate) {
  Atomics.add(gate, 1, 1);
  Atomics.wait(gate, 0, 0);
}

export async function sumOfCallbacks(count, callback) {
  let sum = 0;
  for (let index = 0; index < count; index++) sum += await callback(index);
  return sum;
}

export function* items(count) {
  for (let id = 0; id < count; id++) yield { id, value: id * 2 };
}

export function poll(signal, count) {
  const start = performance.now();
  let polls = 0;
  while (polls < count && !signal.aborted) polls++;
  return { polls, ms: performance.now() - start };
}

export function increment(box) {
  box.value++;
}
