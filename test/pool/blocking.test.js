import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { DeadlockError, post, TaskCompletionSource, ThreadPool } from 'offthread';
import { arrived, arrivedSync, createGate, open } from '../support/gate.js';

const pool = new ThreadPool({ threads: 1 });
const mod = pool.bind(new URL('../live/fixtures/calls.js', import.meta.url));
after(() => pool.close({ timeout: 0 }));

test('status and isCompleted are current in a synchronous loop, from a cold start', () => {
  const gate = createGate();
  const [first, second] = [mod.hold(gate), mod.fail('boom')];
  while (first.status === 'queued');
  assert.deepEqual([first.status, second.status, first.isCompleted], ['running', 'queued', false]);
  open(gate);
  while (!second.isCompleted);
  assert.deepEqual([first.status, second.status], ['succeeded', 'faulted']);
  assert.throws(() => second.resultSync(), { name: 'RangeError', message: 'boom' });
});

test('a polling loop sees a timeout and a crash, and the next thread starts', () => {
  const gate = createGate();
  const [crashing, timed, next] = [mod.exit(gate), mod.id.with({ timeout: 5 })(), mod.add(1, 2)];
  void crashing.settled();
  while (!timed.isCompleted);
  open(gate);
  while (!next.isCompleted);
  assert.deepEqual([crashing.status, timed.status, next.status], ['faulted', 'canceled', 'succeeded']);
});

test('settled gives the outcome as a value', async () => {
  assert.deepEqual(await mod.add(1, 2).settled(), { ok: true, value: 3 });
  assert.deepEqual(await mod.fail('boom').settled(), { ok: false, error: new RangeError('boom') });
});

test('wait.timeout-leaves-task', async () => {
  const gate = createGate();
  const task = mod.hold(gate);
  await arrived(gate);
  const waits = [await task.wait({ timeout: 5 }), task.waitSync({ timeout: 5 }), task.waitSync({ timeout: 0 })];
  assert.deepEqual(waits, [false, false, false]);
  assert.throws(() => task.resultSync({ timeout: 1 }), { name: 'TimeoutError' });
  await assert.rejects(task.wait({ signal: AbortSignal.timeout(1) }), { name: 'TimeoutError' });
  assert.equal(task.status, 'running');
  open(gate);
  assert.deepEqual([task.waitSync(), await task.wait(), task.status], [true, true, 'succeeded']);
});

test('a blocked caller serves the callbacks of its other calls and other pools', async () => {
  const [other, gate] = [new ThreadPool({ threads: 1 }), createGate()];
  other.run(
    (fn) => fn(),
    () => open(gate),
  );
  assert.equal(typeof mod.hold(gate).resultSync(), 'number');
  await other.close();
});

test('a task that was blocked on can still be awaited', async () => {
  const task = mod.echo({ n: 1 });
  assert.equal(task.resultSync(), await task);
});

describe('blocking throws DeadlockError', () => {
  test('on a task that only this event loop can complete', () => {
    assert.throws(() => new TaskCompletionSource().task.waitSync(), DeadlockError);
  });

  test('on a call that a paused pool holds, and leaves the call alone', async () => {
    pool.pause();
    const task = mod.add(1, 2);
    assert.throws(() => task.resultSync(), { name: 'DeadlockError', message: /paused/ });
    pool.resume();
    assert.equal(await task, 3);
  });

  test('on a call that awaits an async callback', async () => {
    const task = mod.callAsync(async () => 1);
    assert.throws(() => task.resultSync(), DeadlockError);
    assert.equal(await task, 1);
  });

  test('on a call queued behind one that awaits an async callback', async () => {
    const tasks = [mod.callAsync(async () => 1), mod.add(1, 2)];
    assert.throws(() => tasks[1].resultSync(), DeadlockError);
    assert.deepEqual(await Promise.all(tasks), [1, 3]);
  });

  test('on a call that reads an async iterable of this thread', async () => {
    const task = mod.sum(
      (async function* () {
        yield 5;
      })(),
    );
    assert.throws(() => task.resultSync(), DeadlockError);
    assert.equal(await task, 5);
  });

  test('in a callback, on a call that no thread is left to run', async () => {
    await assert.rejects(
      mod.call(() => mod.add(1, 2).resultSync()),
      { name: 'DeadlockError' },
    );
  });

  test('in a callback, on the call that it belongs to', async () => {
    for (const wrap of [(fn) => fn, post]) {
      const task = mod.call(wrap(() => task.resultSync()));
      await assert.rejects(task, { name: 'DeadlockError' });
    }
  });

  test('in a post callback, on a call queued behind the one that posts', async () => {
    await assert.rejects(
      mod.report(
        post((n) => mod.echo(n).resultSync()),
        5000,
      ),
      { name: 'DeadlockError' },
    );
  });

  test('but not for an async callback that the function does not await', () => {
    const gate = createGate();
    const task = mod.callThenHold(async () => open(gate), gate);
    assert.equal(task.resultSync(), undefined);
    arrivedSync(gate);
  });
});
