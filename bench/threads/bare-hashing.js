import { parentPort } from 'node:worker_threads';
import * as work from './hash.js';

parentPort.on('message', ({ name, sizes, next, digests }) => {
  for (let index; (index = Atomics.add(next, 0, 1)) < sizes.length;) digests[index] = work[name](0, sizes[index]);
  parentPort.postMessage('done');
});
