import { test } from 'node:test';
import { Worker } from 'node:worker_threads';

// Read as the library loads.
process.env.OFFTHREAD_TRANSPORT = 'messages';
const { cases, runCase } = await import('./fixtures/cases.js');

const worker = () => new Worker(new URL('./fixtures/worker.js', import.meta.url));

for (const group of ['everywhere', 'withoutSharedMemory']) {
  for (const title of Object.keys(cases[group])) {
    test(`over messages, ${title}`, { timeout: 20_000 }, () => runCase(group, title, worker));
  }
}
