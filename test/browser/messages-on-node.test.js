import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';

// Read as the library loads.
process.env.OFFTHREAD_TRANSPORT = 'messages';
const { cases, runCase } = await import('./fixtures/cases.js');
const { ThreadPool } = await import('offthread');

const worker = () => new Worker(new URL('./fixtures/worker.js', import.meta.url));

for (const group of ['everywhere', 'withoutSharedMemory']) {
  for (const title of Object.keys(cases[group])) {
    test(`over messages, ${title}`, { timeout: 20_000 }, () => runCase(group, title, worker));
  }
}

for (const [seed, options] of [{}, { concurrency: 3 }, { recycleAfter: { calls: 400 } }].entries()) {
  test(`over messages, no call is lost or run twice in a random mix with ${JSON.stringify(options)}`, async () => {
    let state = seed + Number(process.env.SEED ?? 1);
    const chance = (odds) => (state = (state * 48_271) % 0x7fffffff) % odds === 0;
    const pool = new ThreadPool({ worker, threads: 2, ...options });
    const { act } = pool.bind('work');
    const starts = new Int32Array(new SharedArrayBuffer(4 * 3000));
    const calls = [];
    for (let index = 0; index < starts.length; index++) {
      const action = chance(900) ? 'exit' : chance(200) ? 'slow' : chance(200) ? 'await' : 'return';
      const task = (chance(50) ? act.with({ priority: 1 }) : act)(starts, index, action);
      calls.push({ action, task, settled: task.settled() });
      if (chance(40)) calls[Math.max(0, index - (state % 97))].task.cancel();
      if (chance(100)) await calls[Math.max(0, index - 100)].settled;
      if (chance(300)) await setImmediate(pool.pause()).then(() => pool.resume());
    }
    await Promise.all(calls.map(({ task }) => task.stopped));
    await pool.close();

    for (const [index, { action, task, settled }] of calls.entries()) {
      const { value, error } = await settled;
      const story = `call ${index} (${action}) is ${task.status} after ${starts[index]} starts`;
      assert.ok(task.status === 'canceled' ? starts[index] <= 1 : starts[index] === 1, story);
      if (task.status === 'succeeded') assert.equal(value, index);
      // An awaiting call may share its thread with one that exits.
      if (task.status === 'faulted') assert.ok(/exit|await/.test(action) && error.name === 'ThreadCrashedError', story);
    }
  });
}
