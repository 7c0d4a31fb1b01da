import { parentPort } from 'node:worker_threads';
import { add, echo, hash, chain, compute } from './offthread.js';

const functions = { add, echo, hash, chain, compute, move: echo };

parentPort.on('message', ([name, a, b]) => {
  parentPort.postMessage(functions[name](a, b), name === 'move' ? [a.buffer] : undefined);
});
