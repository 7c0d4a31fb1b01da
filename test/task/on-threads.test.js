import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { InlineExecutor, ManualResetEvent, Task, TaskCompletionSource, ThreadPool } from 'offthread';
import { messages } from './support.js';

const url = new URL('./fixtures/work.js', import.meta.url);
const pool = new ThreadPool({ threads: 2, grace: Infinity });
after(() => pool.close());
const work = pool.bind(url);
const events = () => [new ManualResetEvent(false), new ManualResetEvent(false)];

test('combinations of calls can be blocked on, on any executor', () => {
  for (const { add } of [work, new InlineExecutor().bind(url)]) {
    const doubled = (task) => task.continueWith((done) => add(done.resultSync(), done.resultSync()));
    const sums = Task.whenAll(Array.from({ length: 5000 }, (_, n) => doubled(add(n, 1)))).resultSync();
    assert.deepEqual([sums.length, sums[0], sums[4999]], [5000, 2, 10_000]);
  }
  assert.equal(Task.run((a, b) => a * b, 6, 7).resultSync(), 42);
});

test('a signal that stops a running call does not let a queued one that shares it start', async () => {
  await pool.warm();
  const controller = new AbortController();
  const { signal } = controller;
  const spin = (started) => work.spin.with({ signal })(signal, started, new ManualResetEvent(true));
  const [running, queued] = [events(), events()];
  const tasks = running.map(spin);
  running.forEach((started) => started.waitSync());
  // Gives the threads time to act between the first calls and the last.
  const padding = Array.from({ length: 3000 }, () => Task.delay(1e6, { signal }));
  tasks.push(...queued.map(spin), ...padding);
  controller.abort();
  await Task.whenAll(tasks).stopped;
  assert.deepEqual(
    queued.map((started) => started.waitSync({ timeout: 0 })),
    [false, false],
  );
});

test('a hedge has stopped only when its loser has', async () => {
  const [started, mayEnd] = events();
  const second = () => (started.waitSync(), work.add(1, 2));
  const hedged = Task.hedge([(signal) => work.spin(signal, started, mayEnd), second], { delay: 1 });
  assert.equal(hedged.resultSync(), 3);
  assert.equal((await Task.whenAny([hedged.stopped, Task.delay(20)])).index, 1);
  mayEnd.set();
  await hedged.stopped;
});

test('a scope ends only when the call that it canceled has left its thread', async () => {
  const [started, mayEnd] = events();
  const parent = Task.scope((scope) => {
    scope.add(work.spin(scope.signal, started, mayEnd));
    started.waitSync();
    scope.add(work.fail('c'));
  });
  assert.equal(parent.waitSync({ timeout: 50 }), false);
  mayEnd.set();
  assert.equal(parent.waitSync(), true);
  assert.deepEqual(await messages(parent), ['c']);
});

test('a fault in a scope stops a generator that nobody reads any more', async () => {
  const parent = Task.scope(async (scope) => {
    await (await scope.add(work.endless())).next();
    throw new Error('body');
  });
  assert.deepEqual(await messages(parent), ['body']);
});

test('a completion source can be blocked on once it has been given a call as its result', () => {
  const source = new TaskCompletionSource();
  source.setResult(work.add(1, 2));
  assert.equal(source.task.resultSync(), 3);
});
