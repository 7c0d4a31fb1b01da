import { parentPort } from 'node:worker_threads';
import { hash } from './hash.js';

parentPort.on('message', ({ sizes, next, digests }) => {
  for (let index; (index = Atomics.add(next, 0, 1)) < sizes.length;) digests[index] = hash(0, sizes[index]);
  parentPort.postMessage('done');
});
