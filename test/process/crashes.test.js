import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { until } from '../support/gate.js';
import { errorOf, range, tempFile } from '../support/pools.js';
import { gate, isRunning, processesFor } from './support.js';

const sink = { write() {} };
/** Calls `fn` until the pool has learned that it is quick, and sends its calls ahead. */
const teach = (fn) => Promise.all(range(3000).map(() => fn()));

for (const signal of ['SIGKILL', 'SIGSEGV']) {
  test(`${signal} among quick calls faults that call alone, by name, and no call runs twice`, async (t) => {
    const { pool, work } = processesFor(t);
    const file = tempFile(t);
    await teach(work.step);
    const outcomes = await Promise.allSettled(range(300).map((n) => work.step(file, n, n === 150 && signal)));
    const { reason } = outcomes[150];
    assert.deepEqual(
      outcomes.map(({ value }) => value),
      range(300).with(150, undefined),
    );
    assert.deepEqual([reason.name, reason.cause.signal, pool.stats().crashes], ['ThreadCrashedError', signal, 1]);
    assert.match(reason.message, new RegExp(`process ended.*${signal}`));
    assert.deepEqual(readFileSync(file, 'utf8').trim().split('\n').map(Number), range(300));
  });
}

test('an exit names its code', async (t) => {
  const error = await errorOf(processesFor(t).pool.run(() => process.exit(7)));
  assert.match(error.message, /process ended.*code 7/);
  assert.equal(error.cause.exitCode, 7);
});

test('quick calls that are sent to a process just as it is killed are not lost', async (t) => {
  const { work } = processesFor(t);
  const pid = await work.pid();
  await teach(work.step);
  // Stopped first, so that it cannot start a call between the signal and its death.
  process.kill(pid, 'SIGSTOP');
  const tasks = range(5).map((n) => work.step(undefined, n));
  process.kill(pid, 'SIGKILL');
  assert.deepEqual(await Promise.all(tasks), range(5));
});

test('a process that fills its heap faults its call, and the pool goes on', async (t) => {
  const { work } = processesFor(t, { resourceLimits: { maxOldGenerationSizeMb: 24 }, stderr: sink });
  const [filling, next] = [work.fillHeap(), work.add(1, 2)];
  assert.match((await errorOf(filling)).message, /SIGABRT.*heap is full/);
  assert.equal(await next, 3);
});

test('a process that cannot start faults the call with its exit code', async (t) => {
  const { work } = processesFor(t, { execArgv: ['--no-such-flag'], stderr: sink });
  assert.match((await errorOf(work.add(1, 2))).message, /starting process ended.*code 9/);
});

test('a canceled call is killed after its grace, even inside native code', async (t) => {
  const { work } = processesFor(t, { grace: 20 });
  const [started, opened] = gate();
  const [hung, next] = [work.hang('native code', started), work.add(1, 2)];
  const pid = await opened;
  hung.cancel();
  await hung.stopped;
  assert.deepEqual([hung.status, await next], ['canceled', 3]);
  await until(() => !isRunning(pid));
});

test('a synchronous loop sees its signal, whether that aborts as the call starts or later', async (t) => {
  const { work } = processesFor(t);
  await work.add(0, 0);
  for (const isLate of [false, true]) {
    const stop = new AbortController();
    const [started, opened] = gate();
    const polling = work.pollAbort(stop.signal, started);
    if (isLate) await opened;
    stop.abort();
    assert.equal(await polling, 'stopped');
  }
});
