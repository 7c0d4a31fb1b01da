// The caller giving up. A signal passed as an argument is in test/live/signals.test.js.
import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { existsSync } from 'node:fs';
import { test } from 'node:test';
import { arrivals, arrived, arrivedSync, createGate, nap, open, until } from '../support/gate.js';
import { blocksOnTask, errorOf, poolFor, range, tempFile, threadsOnly } from '../support/pools.js';

const calls = new URL('../live/fixtures/calls.js', import.meta.url);

test('cancel.before-start: a queued call is canceled at once and never starts', async (t) => {
  const { mod } = poolFor(t, calls, { threads: 1 });
  const [gate, marks, controller] = [createGate(), createGate(), new AbortController()];
  mod.hold(gate);
  const tasks = [
    mod.mark(marks),
    mod.mark.with({ signal: controller.signal })(marks),
    mod.mark.with({ signal: AbortSignal.abort('already') })(marks),
    mod.mark.with({ timeout: 5 })(marks),
  ];
  assert.deepEqual([tasks[0].cancel(), tasks[0].cancel()], [true, false]);
  controller.abort('mine');
  assert.deepEqual(
    tasks.slice(0, 3).map((task) => task.status),
    Array(3).fill('canceled'),
  );
  const reasons = (await Promise.all(tasks.map(errorOf))).map((reason) => reason.name ?? reason);
  assert.deepEqual(reasons, ['AbortError', 'mine', 'already', 'TimeoutError']);
  await Promise.all(tasks.map((task) => task.stopped));
  open(gate);
  await mod.id();
  assert.equal(arrivals(marks), 0);
});

test('a call canceled while its module loads never starts', async (t) => {
  const { pool, mod } = poolFor(t, new URL('./fixtures/slow-start.js', import.meta.url), { threads: 1 });
  await pool.warm();
  const marks = createGate();
  await assert.rejects(mod.mark.with({ timeout: 50 })(marks), { name: 'TimeoutError' });
  assert.equal(await mod.mark(marks), 0);
});

test('a running call is canceled at once, its signal arguments abort, and its thread is kept', async (t) => {
  const { mod } = poolFor(t, calls, { threads: 1, grace: 20_000 });
  const [gate, { signal }, thread] = [createGate(), new AbortController(), await mod.id()];
  const task = mod.poll(signal, gate);
  await arrived(gate);
  task.cancel('enough');
  assert.equal(task.status, 'canceled');
  await task.stopped;
  assert.deepEqual([await errorOf(task), arrivals(gate), signal.aborted, await mod.id()], ['enough', 2, false, thread]);
});

test('stopped waits for work that ignores the cancellation, whose result is dropped', async (t) => {
  const { mod } = poolFor(t, calls, { threads: 1, grace: Infinity });
  const gate = createGate();
  const task = mod.hold(gate);
  await arrived(gate);
  task.cancel();
  const next = mod.add(1, 2);
  assert.equal(await Promise.race([task.stopped, next.wait({ timeout: 30 })]), false);
  open(gate);
  await task.stopped;
  assert.deepEqual([task.status, await next], ['canceled', 3]);
});

test('canceling too late changes nothing, and leaves no listener', async (t) => {
  const { mod } = poolFor(t, calls, { threads: 1, grace: 0 });
  const [controller, thread] = [new AbortController(), await mod.id()];
  const task = mod.add.with({ signal: controller.signal }).with({ timeout: 1e6 })(1, 2);
  await task.stopped;
  assert.equal(getEventListeners(controller.signal, 'abort').length, 0);
  controller.abort();
  assert.deepEqual([task.cancel(), task.status, await task, await mod.id()], [false, 'succeeded', 3, thread]);
});

for (const name of ['spin', 'never', 'hold']) {
  test(`a hung function costs only its own task (${name})`, async (t) => {
    const { pool, mod } = poolFor(t, calls, { threads: 1, grace: 10 });
    const [gate, thread] = [createGate(), await mod.id()];
    const [task, next] = [mod[name](gate), mod.id()];
    await arrived(gate);
    task.cancel();
    await task.stopped;
    assert.deepEqual([(await next) === thread, pool.stats().crashes], [false, 0]);
  });
}

test(
  'a thread stuck in a native call is replaced without waiting for it',
  threadsOnly('such a call is killed'),
  async (t) => {
    const { mod } = poolFor(t, calls, { threads: 1, grace: 10 });
    const file = tempFile(t);
    const task = mod.stuck(file);
    await until(() => existsSync(file));
    task.cancel();
    assert.equal(await Promise.race([task.stopped, mod.add(1, 2)]), 3);
  },
);

test('a blocked caller serves a timeout and the grace after it, and gets a new thread', blocksOnTask, (t) => {
  const { mod } = poolFor(t, calls, { threads: 1, grace: 10 });
  mod.id().resultSync();
  assert.throws(() => mod.spin.with({ timeout: 50 })(createGate()).resultSync(), { name: 'TimeoutError' });
  assert.equal(mod.add(1, 2).resultSync(), 3);
});

test('a call that finished in time is not timed out by a caller that looks late', async (t) => {
  const { mod } = poolFor(t, calls, { threads: 1 });
  await mod.id();
  // Only a call that did finish in time proves anything, so a slow machine tries again with a longer timeout.
  for (let timeout = 100; ; timeout *= 2) {
    await new Promise((resolve) => setImmediate(resolve));
    const [gate, began] = [createGate(), performance.now()];
    const task = mod.markAfterReturn.with({ timeout })(gate);
    arrivedSync(gate);
    if (performance.now() - began < timeout) {
      nap(timeout + 10);
      return assert.equal(await task, 'done');
    }
    await task.settled();
  }
});

test('with concurrency, the neighbours of a call that never settles finish on their thread', async (t) => {
  const { mod } = poolFor(t, calls, { threads: 1, concurrency: 3, grace: 10 });
  const [gate, thread] = [createGate(), await mod.id()];
  const [hung, neighbour] = [mod.never(gate), mod.holdAsync(gate)];
  await arrived(gate, 2);
  hung.cancel();
  assert.notEqual(await mod.id(), thread);
  open(gate);
  assert.equal(await neighbour, thread);
  await hung.stopped;
});

test('a call made after a cancellation is not ended with the thread of the canceled one', async (t) => {
  const { mod } = poolFor(t, calls, { threads: 1, concurrency: 2, grace: 200 });
  const [started, gate] = [createGate(), createGate()];
  const hung = mod.never(started);
  await arrived(started);
  hung.cancel();
  const next = mod.hold(gate);
  await hung.stopped;
  open(gate);
  assert.equal((await next.settled()).ok, true);
});

test('with concurrency, a call that spins takes its neighbours down with a clear error', async (t) => {
  const { mod } = poolFor(t, calls, { threads: 1, concurrency: 2, grace: 10 });
  const gate = createGate();
  const [neighbour, hung, queued] = [mod.holdAsync(gate), mod.spin(gate), mod.add(1, 2)];
  await arrived(gate, 2);
  hung.cancel();
  await assert.rejects(neighbour, { name: 'ThreadCrashedError', message: /canceled call/ });
  assert.equal(await queued, 3);
});

test('one signal cancels 20,000 queued calls, and the pool goes on', async (t) => {
  const { pool, mod } = poolFor(t, calls, { threads: 1 });
  const [controller, marks] = [new AbortController(), createGate()];
  pool.pause();
  const tasks = range(20_000).map(() => mod.mark.with({ signal: controller.signal })(marks));
  controller.abort();
  pool.resume();
  assert.ok(tasks.every((task) => task.status === 'canceled'));
  assert.equal(await mod.mark(marks), 0);
});
