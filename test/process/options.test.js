import assert from 'node:assert/strict';
import { realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { test } from 'node:test';
import { SHARE_ENV } from 'node:worker_threads';
import { constant } from 'offthread';
import { ProcessPool } from 'offthread/process';
import { runScript } from '../support/child.js';
import { until } from '../support/gate.js';
import { processesFor, WORK } from './support.js';

test('env, execArgv, argv and setupArgs reach each process', async (t) => {
  const [execArgv, argv, setupArgs] = [['--expose-gc'], ['--fast'], [new Map([[1, 2n]]), constant({ a: 1 })]];
  const env = (index) => ({ NAME: `child ${index}` });
  const { work } = processesFor(t, { env, execArgv, argv, setup: WORK, setupArgs });
  assert.deepEqual(await work.describe(), { argv, execArgv, name: 'child 0', given: setupArgs });
});

test("a child inherits Node's flags, but for those that run code or open a debugger", async () => {
  const source = `
    import { ProcessPool } from 'offthread/process';
    console.log(JSON.stringify((await new ProcessPool().bind('${WORK}').describe()).execArgv));`;
  const { stdout, stderr } = await runScript(source, ['--inspect-port', '0', '--conditions', 'mine', '--expose-gc']);
  assert.equal(stdout, '["--conditions","mine","--expose-gc"]\n', stderr);
});

test('what a function prints or sends disturbs nothing, and its output goes to stdout and stderr', async (t) => {
  const output = { stdout: '', stderr: '' };
  const sink = (name) => ({ write: (chunk) => (output[name] += chunk) });
  const { work } = processesFor(t, { stdout: sink('stdout'), stderr: sink('stderr') });
  assert.equal(await work.makeNoise(), 'quiet');
  assert.deepEqual([output.stdout.includes('logged\n'), output.stderr], [true, 'warned\n']);
  await until(() => output.stdout.includes('raw\n'));
});

test('a call may change its directory', async (t) => {
  const before = process.cwd();
  assert.equal(await processesFor(t).work.changeDirectory(tmpdir()), realpathSync(tmpdir()));
  assert.equal(process.cwd(), before);
});

test('TypeScript modules load', async (t) => {
  assert.equal(
    await processesFor(t)
      .pool.bind(new URL('./fixtures/typed.ts', import.meta.url))
      .negate(2),
    -2,
  );
});

test('options that are bad, or that mean nothing for processes, are refused by name', () => {
  for (const [options, expected] of [
    [{ threads: 2 }, /^TypeError: ProcessPool has no option 'threads'. It takes processes/],
    [{ processes: 0 }, /^RangeError: processes/],
    [{ processes: 1, minProcesses: 2 }, /^RangeError: minProcesses/],
    [{ env: SHARE_ENV }, /^NotSupportedError.*SHARE_ENV/],
    [{ worker() {} }, /^NotSupportedError.*worker/],
    [{ resourceLimits: { stackSizeMb: 4 } }, /^NotSupportedError.*stackSizeMb/],
    [{ setup: WORK, setupArgs: [new SharedArrayBuffer(4)] }, /^NotSupportedError: setupArgs\[0\]/],
  ]) {
    assert.throws(() => new ProcessPool(options), expected);
  }
});

test('broadcast, keys, resize and long-running calls work as on threads', async (t) => {
  const { pool, work } = processesFor(t, { processes: 2, env: (index) => ({ NAME: index }) });
  const names = async () => (await pool.broadcast(work.describe)).map(({ name }) => name);
  assert.deepEqual(await names(), ['0', '1']);
  const keyed = await Promise.all(Array.from({ length: 200 }, () => work.pid.with({ key: 'a' })()));
  assert.equal(new Set(keyed).size, 1);
  pool.resize(3);
  assert.deepEqual([await names(), pool.processes], [['0', '1', '2'], 3]);
  const pids = await pool.broadcast(work.pid);
  assert.deepEqual(await pool.broadcast(work.nestedPid), pids);
  assert.ok(!pids.includes(await work.nestedPid.with({ longRunning: true })()));
});

test('blocking on an asynchronous nested call is a DeadlockError, also in a long-running call', async (t) => {
  const { work } = processesFor(t, { processes: 2 });
  for (const options of [{}, { longRunning: true }]) {
    await assert.rejects(work.blockOnNested.with(options)(), { name: 'DeadlockError' });
  }
});
