import { fileURLToPath } from 'node:url';
import { FixedThreadPool } from 'poolifier';
import { threadFile } from '../lib/pools.js';

export async function open(threads) {
  const pool = new FixedThreadPool(threads, fileURLToPath(threadFile('poolifier')));
  // It refuses a call by name until a thread has listed its functions.
  await new Promise((resolve) => pool.emitter.once('ready', resolve));
  return {
    add: (a, b) => pool.execute([a, b], 'add'),
    echo: (value) => pool.execute(value, 'echo'),
    hash: (seed, blocks) => pool.execute([seed, blocks], 'hash'),
    chain: (seed, count) => pool.execute([seed, count], 'chain'),
    compute: (seed, steps) => pool.execute([seed, steps], 'compute'),
    // It has no way to transfer a result.
    move: (bytes) => pool.execute(bytes, 'echo', undefined, [bytes.buffer]),
  };
}
