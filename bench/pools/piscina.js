import Piscina from 'piscina';
import { threadFile } from '../lib/pools.js';

export function open(threads, options) {
  const filename = threadFile('one-argument').href;
  const pool = new Piscina({ filename, minThreads: threads, maxThreads: threads, ...options });
  const mover = threadFile('piscina-move').href;
  return {
    add: (a, b) => pool.run([a, b], { name: 'add' }),
    echo: (value) => pool.run(value, { name: 'echo' }),
    echoJson: (text) => pool.run(text, { name: 'echoJson' }),
    hash: (seed, blocks) => pool.run([seed, blocks], { name: 'hash' }),
    chain: (seed, count) => pool.run([seed, count], { name: 'chain' }),
    compute: (seed, steps) => pool.run([seed, steps], { name: 'compute' }),
    move: (bytes) => pool.run(bytes, { filename: mover, transferList: [bytes.buffer] }),
  };
}
