import * as offthread from '../lib/offthread.js';
import { threadFile } from '../lib/pools.js';

export function open(threads) {
  const pool = new offthread.ThreadPool({ threads });
  const { add, echo, hash, chain, compute } = pool.bind(threadFile('offthread'));
  const { move } = pool.bind(threadFile('offthread-aware'));
  return { add, echo, hash, chain, compute, move: (bytes) => move(offthread.transfer(bytes, [bytes.buffer])) };
}
