import { fileURLToPath } from 'node:url';
import workerpool from 'workerpool';
import { threadFile } from '../lib/pools.js';

export function open(threads) {
  const pool = workerpool.pool(fileURLToPath(threadFile('workerpool')), { maxWorkers: threads });
  return {
    add: (a, b) => pool.exec('add', [a, b]),
    echo: (value) => pool.exec('echo', [value]),
    hash: (seed, blocks) => pool.exec('hash', [seed, blocks]),
    chain: (seed, count) => pool.exec('chain', [seed, count]),
    compute: (seed, steps) => pool.exec('compute', [seed, steps]),
    move: (bytes) => pool.exec('move', [bytes], { transfer: [bytes.buffer] }),
  };
}
