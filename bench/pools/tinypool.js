import Tinypool from 'tinypool';
import { threadFile } from '../lib/pools.js';

export function open(threads) {
  const filename = threadFile('one-argument').href;
  const pool = new Tinypool({ filename, minThreads: threads, maxThreads: threads });
  const mover = threadFile('tinypool-move').href;
  return {
    add: (a, b) => pool.run([a, b], { name: 'add' }),
    echo: (value) => pool.run(value, { name: 'echo' }),
    hash: (seed, blocks) => pool.run([seed, blocks], { name: 'hash' }),
    chain: (seed, count) => pool.run([seed, count], { name: 'chain' }),
    compute: (seed, steps) => pool.run([seed, steps], { name: 'compute' }),
    move: (bytes) => pool.run(bytes, { filename: mover, transferList: [bytes.buffer] }),
  };
}
