// Runs on a thread of its own, as a hang may have blocked the main one.
import { writeSync } from 'node:fs';
import { parentPort, workerData } from 'node:worker_threads';
import { describePending, head, Word } from './ledger.js';

const LOOK_MS = 250;
const { names, patienceMs } = workerData;
let doing = 'starting';
let progress;
let stillMs = 0;

parentPort.on('message', (message) => {
  doing = message;
  stillMs = 0;
});

// Counts looks and not the clock, so that a machine that was suspended is no hang.
setInterval(() => {
  stillMs = head[Word.Progress] === progress ? stillMs + LOOK_MS : 0;
  progress = head[Word.Progress];
  if (stillMs < patienceMs) return;
  writeSync(2, `VIOLATION: nothing has settled for ${patienceMs / 1000} s in ${doing}\n${describePending(names)}`);
  process.kill(process.pid, 'SIGKILL');
}, LOOK_MS);
