import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { SHARE_ENV, Worker } from 'node:worker_threads';
import { constant, ManualResetEvent, ThreadPool, transfer } from 'offthread';
import { runScript } from '../support/child.js';
import { arrivals, createGate, onProcesses, until } from '../support/gate.js';
import { errorOf, poolFor, threadsOnly } from '../support/pools.js';

const controls = new URL('./fixtures/controls.js', import.meta.url);
const entry = new URL('./fixtures/controls-entry.js', import.meta.url);

function collect(stream = new PassThrough()) {
  stream.text = '';
  return stream.on('data', (chunk) => (stream.text += chunk));
}

test('env is laid over the process’s, and undefined removes a variable', async (t) => {
  Object.assign(process.env, { KEPT: 'kept', CHANGED: 'old', REMOVED: 'old' });
  const { pool } = poolFor(t, controls, { env: { CHANGED: 2, REMOVED: undefined } });
  const { KEPT, CHANGED, REMOVED } = await pool.run(() => ({ ...process.env }));
  assert.deepEqual([KEPT, CHANGED, REMOVED, process.env.CHANGED], ['kept', '2', undefined, 'old']);
});

test(
  'with SHARE_ENV the threads and the process have one environment',
  threadsOnly('SHARE_ENV is refused'),
  async (t) => {
    const { pool } = poolFor(t, controls, { env: SHARE_ENV });
    await pool.run(() => void (process.env.FROM_THREAD = 'yes'));
    assert.equal(process.env.FROM_THREAD, 'yes');
  },
);

test('a replacement takes over the index that env is given', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 3, env: (index) => ({ INDEX: index }) });
  const before = await pool.broadcast(mod.id);
  await mod.id.with({ key: 'first' })();
  await errorOf(mod.exit.with({ key: 'second' })());
  await pool.warm();
  assert.deepEqual(await pool.broadcast(mod.index), [0, 1, 2]);
  assert.deepEqual(
    (await pool.broadcast(mod.id)).map((id) => before.includes(id)),
    [true, false, true],
  );
});

test('execArgv and argv reach the threads, also through a worker URL', async (t) => {
  for (const worker of [undefined, entry]) {
    const { pool } = poolFor(t, 'controls', { worker, execArgv: ['--no-deprecation'], argv: ['--a', 1] });
    const seen = await pool.run(() => [process.execArgv, process.noDeprecation, process.argv.slice(2)]);
    assert.deepEqual(seen, [['--no-deprecation'], true, ['--a', '1']]);
  }
  const { mod } = poolFor(t, controls, { execArgv: ['--no-such-flag'] });
  await assert.rejects(mod.id(), onProcesses ? /exited with code 9/ : /could not be started.*--no-such-flag/);
});

test('every thread’s setup gets setupArgs as they were when the pool was made', async (t) => {
  const [gate, config] = [createGate(), new Map([['level', 1n]])];
  const options = { threads: 1, setup: controls, setupArgs: [gate, config], recycleAfter: { calls: 1 } };
  const { mod } = poolFor(t, controls, options);
  config.clear();
  await Promise.all([mod.markSetup(), mod.markSetup()]);
  assert.equal(arrivals(gate), 2);
  assert.deepEqual((await mod.setupArgs())[1], new Map([['level', 1n]]));
  const work = new URL('./fixtures/work.js', import.meta.url);
  await assert.rejects(poolFor(t, work, { setup: work, setupArgs: [] }).mod.id(), /no setup\(\) to take setupArgs/);
});

test(
  'setupArgs carry large buffers, constants and wait handles to each thread',
  threadsOnly('a wait handle cannot cross'),
  async (t) => {
    const [bytes, table, event] = [Buffer.alloc(3 << 20, 7), constant({ rows: [1, 2] }), new ManualResetEvent()];
    const options = { threads: 1, setup: controls, setupArgs: [bytes, table, event], recycleAfter: { calls: 1 } };
    const { mod } = poolFor(t, controls, options);
    for (let thread = 0; thread < 2; thread++) {
      const given = await mod.setupArgs();
      assert.ok(bytes.equals(given[0]));
      assert.deepEqual(given[1], { rows: [1, 2] });
      given[2].set();
      assert.equal(await event.wait({ timeout: 0 }), true);
      event.reset();
    }
  },
);

test('stdout and stderr get the output before the call’s result, also with a worker factory', async (t) => {
  const factories = onProcesses ? [] : [() => new Worker(entry), () => new Worker(entry, { stdout: true })];
  for (const worker of [entry, ...factories]) {
    const [stdout, stderr] = [collect(), collect()];
    const { pool, mod } = poolFor(t, 'controls', { worker, stdout, stderr });
    await mod.print('out', 'err');
    assert.deepEqual([stdout.text, stderr.text], ['out', 'err']);
    await pool.close();
    assert.equal(stdout.writableEnded, false);
  }
});

test('output that goes to a stream is not printed, and is not on a terminal', async () => {
  const { stdout, stderr } = await runScript(`
    import { createPool } from './test/support/pools.js';
    process.stdout.isTTY = true;
    let text = '';
    const pool = createPool({ stdout: { write: (chunk) => (text += chunk) } });
    await pool.run(() => (console.log(Boolean(process.stdout.isTTY)), console.error('err')));
    console.log('got ' + text.trim());`);
  assert.deepEqual([stdout, stderr], ['got false\n', 'err\n']);
});

test(
  'a factory’s Worker with stdout: true gets its own output',
  threadsOnly('a worker factory is refused'),
  async (t) => {
    let worker;
    const { mod } = poolFor(t, 'controls', {
      worker: () => (worker = new Worker(entry, { stdout: true, stderr: true })),
    });
    await mod.print('out', 'err');
    const streams = [collect(worker.stdout), collect(worker.stderr)];
    await until(() => streams[0].text === 'out' && streams[1].text === 'err');
  },
);

test('a bad option, or one that cannot take effect, is refused by name', () => {
  const worker = () => new Worker(entry);
  for (const [options, message] of [
    [{ env: 'A=1' }, /env must be an object/],
    [{ env: Symbol() }, /env must be an object/],
    [{ env: { A: {} } }, /env\.A must be a string/],
    [{ execArgv: '--a' }, /execArgv must be an array/],
    [{ argv: [null] }, /argv\[0\] must be a string/],
    [{ stdout: true }, /stdout must be a Writable, but is true/],
    [{ stderr: null }, /stderr must be a Writable/],
    [{ setupArgs: [] }, /setupArgs needs the setup option/],
    [{ setup: controls, setupArgs: 1 }, /setupArgs must be an array/],
    [{ setup: controls, setupArgs: [{ log() {} }] }, /setupArgs\[0\]\.log/],
    [{ setup: controls, setupArgs: [transfer(new ArrayBuffer(8))] }, /none can be moved/],
    [{ worker, env: {} }, /env cannot reach a thread that worker starts/],
    [{ worker, execArgv: [] }, /execArgv cannot reach/],
    [{ worker, argv: [] }, /argv cannot reach/],
  ]) {
    assert.throws(() => new ThreadPool(options), message);
  }
});
