// Not a pool: one message each way for a call, to the threads in turn, with no queue and no handling of errors.
import { Worker } from 'node:worker_threads';
import { threadFile } from '../lib/pools.js';

export function open(threads) {
  const lanes = Array.from({ length: threads }, () => {
    const lane = { worker: new Worker(threadFile('bare-calls')), waiting: [] };
    lane.worker.on('message', (result) => lane.waiting.shift()(result));
    return lane;
  });
  let turn = 0;
  const call = (message, transfers) =>
    new Promise((resolve) => {
      const { worker, waiting } = lanes[turn++ % threads];
      waiting.push(resolve);
      worker.postMessage(message, transfers);
    });
  return {
    add: (a, b) => call(['add', a, b]),
    echo: (value) => call(['echo', value]),
    hash: (seed, blocks) => call(['hash', seed, blocks]),
    chain: (seed, count) => call(['chain', seed, count]),
    compute: (seed, steps) => call(['compute', seed, steps]),
    move: (bytes) => call(['move', bytes], [bytes.buffer]),
  };
}
