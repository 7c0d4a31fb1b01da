import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runScript } from '../support/child.js';

test('a call that a close has given up on keeps the process alive until it has stopped', async () => {
  const { code, stdout } = await runScript(`
    import { arrived, createGate } from './test/support/gate.js';
    import { createPool } from './test/support/pools.js';
    const pool = createPool();
    const gate = createGate();
    const task = pool.bind(new URL('test/support/gate.js', import.meta.url)).pass(gate);
    await arrived(gate);
    await pool.close({ timeout: 0 });
    await task.stopped;
    console.log('stopped');
  `);
  assert.deepEqual([code, stdout], [0, 'stopped\n']);
});

test('a link that no thread could be started for is closed', async () => {
  const { code, stdout } = await runScript(`
    import { Worker } from 'node:worker_threads';
    import { ThreadPool } from 'offthread';
    let started = 0;
    const worker = () => (started++ === 0 ? new Worker('./dist/thread.js', { execArgv: [] }) : undefined);
    const pool = new ThreadPool({ threads: 2, worker });
    const { fork } = pool.bind(new URL('test/pool/fixtures/fork.js', import.meta.url));
    async function handlesAfter(calls) {
      for (let call = 0; call < calls; call++) await fork();
      for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
      return process.report.getReport().libuv.filter(({ type }) => type === 'async').length;
    }
    console.log(-(await handlesAfter(5)) + (await handlesAfter(20)));
  `);
  assert.deepEqual([code, stdout], [0, '0\n']);
});
