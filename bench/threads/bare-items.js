import { parentPort } from 'node:worker_threads';
import { items } from './offthread.js';

parentPort.on('message', (count) => {
  for (const item of items(count)) parentPort.postMessage(item);
});
