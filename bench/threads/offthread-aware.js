// The functions that must import offthread.
import { ThreadPool, transfer } from '../lib/offthread.js';
import { hash } from './hash.js';

export const move = (bytes) => transfer(bytes, [bytes.buffer]);

let self;

export async function forkJoin(leaves, blocks) {
  if (leaves === 1) return hash(0, blocks);
  self ??= ThreadPool.current.bind(new URL(import.meta.url));
  const left = self.forkJoin(leaves / 2, blocks);
  const right = self.forkJoin(leaves / 2, blocks);
  return (await left) + (await right);
}
