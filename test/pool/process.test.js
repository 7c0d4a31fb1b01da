// What only a process of its own can show: that it exits, what it prints, and what it keeps in memory.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runScript } from '../support/child.js';

const PRELUDE = `
  import { setTimeout as sleep } from 'node:timers/promises';
  import { post, Task, ThreadPool } from 'offthread';
  import { arrived, createGate, open, until } from './test/support/gate.js';
  const work = ${JSON.stringify(new URL('./fixtures/work.js', import.meta.url))};
  const pool = new ThreadPool({ threads: 2 });
  const mod = pool.bind(work);
  const heapMb = async () => {
    for (let round = 0; round < 3; round++) await sleep(60), gc();
    return process.memoryUsage().heapUsed / 2 ** 20;
  };
`;

async function prints(source, stdout, { stderr = '', flags } = {}) {
  assert.deepEqual(await runScript(PRELUDE + source, flags), { code: 0, stdout, stderr });
}

describe('a process', { concurrency: 3 }, () => {
  test('prints an error that ends a thread which has no call to fault', async () => {
    const { code, stderr } = await runScript(`${PRELUDE}
      await pool.run(() => void setTimeout(() => JSON.parse('left behind')));
      await until(() => pool.stats().crashes === 1);
    `);
    assert.equal(code, 0);
    assert.match(stderr, /^offthread: an uncaught error ended a pool thread\.\nSyntaxError.*left behind/);
  });

  test('exits by itself after an awaited call, with the pool left open', () =>
    prints('console.log(await mod.add.with({ timeout: 1e6 })(1, 2), await Task.run(() => 4))', '3 4\n'));

  test('exits by itself after a blocking call, and with warm threads', () =>
    prints('new ThreadPool({ minThreads: 1 }); console.log(mod.add(1, 2).resultSync())', '3\n'));

  test('lets a call that nobody awaits finish', () =>
    prints(`pool.run(() => new Promise((done) => setTimeout(done, 100)).then(() => console.log('done')))`, 'done\n'));

  test('stays alive for a call on a paused pool that has no thread yet', () =>
    prints('pool.pause(); setTimeout(() => pool.resume(), 200).unref(); console.log(await mod.add(1, 2))', '3\n'));

  test('gets past close() when setup never ends and no call needs it', () =>
    prints(
      `const stuck = new ThreadPool({ minThreads: 1, setup: new URL('stuck-hooks.js?setup', work) });
      await stuck.close();
      console.log('closed');`,
      'closed\n',
    ));

  test('exits with a generator unread or half read', () =>
    prints('mod.count(1e9); console.log((await (await mod.count(1e9)).next()).value)', '0\n'));

  test('exits after canceling a call that never ends', () =>
    prints('const gate = createGate(), task = mod.spin(gate); await arrived(gate); task.cancel()', ''));

  const lines = ['one\ntwo\nthree\nend\n', { stderr: 'four\n' }];
  test('prints what a function logged before it began to spin', () =>
    prints(
      `const gate = createGate(); mod.log(gate); await arrived(gate); await sleep(50); console.log('end'); open(gate)`,
      ...lines,
    ));

  test('prints what a function logged while the caller is blocked', () =>
    prints(`mod.log().resultSync(); console.log('end')`, ...lines));

  test('prints what a function logged when it exits right after the await', () =>
    prints(`await mod.log(); console.log('end'); process.exit()`, ...lines));

  test('runs calls under V8 flags and --import', () =>
    prints('console.log(await mod.add(1, 2))', '3\n', {
      flags: ['--max-old-space-size=512', '--expose-gc', '--import', './test/support/gate.js'],
    }));

  test('reports an unobserved fault as an unhandled rejection, but not a cancellation', () =>
    prints(
      `process.on('unhandledRejection', (error) => console.log(error.message));
       mod.add(1, 2).cancel(); mod.add.with({ signal: AbortSignal.abort() })(1, 2); mod.fail('seen').settled();
       mod.fail('unseen');`,
      'unseen\n',
    ));

  test('does not wake while its pool is idle', () =>
    prints(
      `await Promise.all(Array.from({ length: 5000 }, () => mod.add(1, 2)));
       await until(async () => {
         const before = process.cpuUsage();
         await sleep(200);
         const { user, system } = process.cpuUsage(before);
         return user + system < 2000;
       });`,
      '',
    ));

  test('keeps nothing of dropped tasks, nor of 10,000 calls that share a signal and pass a callback', () =>
    prints(
      `const { getEventListeners } = await import('node:events');
       const { signal } = new AbortController();
       const round = async () => {
         for (let n = 0; n < 10_000; n++) {
           const ballast = new Array(100).fill(n);
           mod.call.with({ signal, timeout: 1e6 })(post(() => ballast), 1);
           mod.add(n, 1, signal);
         }
         await pool.idle();
         return heapMb();
       };
       const first = await round();
       console.log((await round()) - first < 1, getEventListeners(signal, 'abort').length);`,
      'true 0\n',
      { flags: ['--expose-gc'] },
    ));

  test('collects a dropped pool once its threads have retired, and a dropped result', () =>
    prints(
      `const dropped = await (async () => {
         const worker = new ThreadPool({ threads: 1, idleTimeout: 1 });
         const result = await mod.echo({ large: 'x'.repeat(1000) });
         await worker.bind(work).add(1, 2);
         return [new WeakRef(worker), new WeakRef(result)];
       })();
       await until(async () => (await sleep(10), gc(), dropped.every((weak) => !weak.deref())));`,
      '',
      { flags: ['--expose-gc'] },
    ));

  test('closes a generator that was dropped', () =>
    prints(
      `const gate = createGate();
       await (async () => {
         const items = await pool.run(function* (words) { try { for (;;) yield 1; } finally { words[1] = 1; } }, gate);
         await items.next();
       })();
       await until(async () => (await sleep(10), gc(), gate[1] === 1));`,
      '',
      { flags: ['--expose-gc'] },
    ));

  test('can make a pool inside a worker of its own', () =>
    prints(
      `const { Worker } = await import('node:worker_threads');
       const source = \`const pool = new (require('offthread').ThreadPool)();
         console.log(pool.run(() => 1).resultSync());
         pool.run(() => 2).then(console.log);\`;
       new Worker(source, { eval: true, execArgv: [] });`,
      '1\n2\n',
    ));
});
