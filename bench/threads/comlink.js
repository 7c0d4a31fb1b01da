import { parentPort } from 'node:worker_threads';
import { expose } from 'comlink/dist/esm/comlink.mjs';
import endpoint from 'comlink/dist/esm/node-adapter.mjs';
import { Counter } from './counter.js';
import { sumOfCallbacks } from './offthread.js';

expose({ sumOfCallbacks, counters: Array.from({ length: 64 }, () => new Counter()) }, endpoint(parentPort));
