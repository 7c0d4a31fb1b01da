import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { DeadlockError, InvalidOperationError, ManualResetEvent, Task, TaskCompletionSource } from 'offthread';
import { faulted, nextTurn, runScript, sources } from './support.js';

test('source.set-twice', () => {
  const source = new TaskCompletionSource();
  source.setResult(1);
  assert.throws(() => source.setResult(2), InvalidOperationError);
  assert.throws(() => source.setError(new Error('late')), InvalidOperationError);
  assert.throws(() => source.setCanceled(), InvalidOperationError);
});

test('source.try-set-twice', async () => {
  const source = new TaskCompletionSource();
  assert.deepEqual([source.trySetResult(1), source.trySetResult(2), await source.task], [true, false, 1]);
});

test('a source that is given a promise ends as the promise does', async () => {
  const source = new TaskCompletionSource();
  source.setResult(Promise.reject(new Error('inner')));
  assert.equal(source.task.status, 'running');
  assert.equal(source.trySetResult(1), false);
  await assert.rejects(source.task, /inner/);
  assert.equal(source.task.status, 'faulted');
});

test('a canceled task refuses a result', async () => {
  const source = new TaskCompletionSource();
  source.task.cancel();
  assert.equal(source.trySetResult(1), false);
  await assert.rejects(source.task, { name: 'AbortError' });
});

test('tasks are instances of Task and of Promise, also those of another copy of the library', async () => {
  const other = createRequire(import.meta.url)('../../dist/cjs/index.cjs');
  assert.notEqual(other.Task, Task);
  const foreign = other.Task.delay(1).continueWith(() => 5);
  assert.ok(foreign instanceof Task && foreign instanceof Promise && Task.from(1) instanceof Task);
  assert.ok(!(Promise.resolve() instanceof Task) && !(null instanceof Task));
  assert.equal(Task.from(foreign), foreign);
  assert.deepEqual(Task.whenAll([foreign, 1]).resultSync(), [5, 1]);
});

test('there is no way to make a task that nothing completes', () => {
  assert.throws(() => new Task(() => {}), /TaskCompletionSource/);
  assert.deepEqual([Task.resolve, Task.all, Task.from(1).constructor], [undefined, undefined, Promise]);
});

test('from takes values, promises and thenables', async () => {
  assert.equal(Task.from(1).resultSync(), 1);
  assert.deepEqual(Task.from({ then: 1 }).resultSync(), { then: 1 });
  assert.equal(await Task.from({ then: (resolve) => resolve(2) }), 2);
  assert.throws(() => Task.from(Promise.resolve()).waitSync(), DeadlockError);
  const aborted = Task.from(Promise.reject(AbortSignal.abort().reason));
  await aborted.wait();
  assert.equal(aborted.status, 'canceled');
});

test('the task of a promise stops only when the promise settles', async () => {
  let finish;
  let stopped = false;
  const task = Task.from(new Promise((resolve) => (finish = resolve)));
  task.cancel();
  task.stopped.then(() => (stopped = true));
  await nextTurn();
  assert.equal(stopped, false);
  finish();
  await task.stopped;
});

test('cancel.delay', async () => {
  const controller = new AbortController();
  const task = Task.delay(1e6, { signal: controller.signal });
  controller.abort('enough');
  assert.equal(task.status, 'canceled');
  assert.deepEqual(await task.settled(), { ok: false, error: 'enough' });
  assert.equal(Task.delay(1e6, { signal: controller.signal }).status, 'canceled');
});

test('a delay can be blocked on, is never early, and leaves no listener', () => {
  const { signal } = new AbortController();
  const start = performance.now();
  Task.delay(20, { signal }).resultSync();
  assert.ok(performance.now() - start >= 20);
  assert.equal(getEventListeners(signal, 'abort').length, 0);
  assert.throws(() => Task.delay(Infinity).waitSync(), DeadlockError);
  assert.throws(() => Task.delay(-1), RangeError);
  assert.throws(() => Task.delay('1'), TypeError);
});

test('a delay keeps the process alive until it ends or is canceled', async () => {
  assert.equal(await runScript(`Task.delay(1e6).cancel(); Task.delay(30).then(() => console.log('done'));`), 'done');
});

test('continue.after-fault', async () => {
  assert.equal(await faulted('a').continueWith((task) => task.status), 'faulted');
});

test('continue.filter-misses', async () => {
  const continuation = Task.from(1).continueWith(assert.fail, { on: ['faulted', 'canceled'] });
  await continuation.wait();
  assert.equal(continuation.status, 'canceled');
  const { error } = await faulted('a').continueWith(assert.fail, { on: 'succeeded' }).settled();
  assert.equal(error.cause.message, 'a');
  assert.throws(() => Task.from(1).continueWith(() => {}, { on: 'running' }), /on must be/);
});

test('continue.throws', async () => {
  const continuation = Task.from(1).continueWith(() => {
    throw new Error('c');
  });
  await assert.rejects(continuation, { message: 'c' });
  assert.equal(continuation.status, 'faulted');
});

test('a continuation is queued until it runs, which is never inside the code that completed its task', async () => {
  const [[task], source] = sources(1);
  const log = [];
  const continuation = task.continueWith(() => log.push('continued'));
  assert.equal(continuation.status, 'queued');
  source.setResult();
  log.push('set');
  await continuation;
  assert.deepEqual(log, ['set', 'continued']);
});

test('a continuation runs in the context of whoever passed it, blocked or not', async () => {
  const storage = new AsyncLocalStorage();
  const pass = () => storage.run('passer', () => Task.delay(1).continueWith(() => storage.getStore()));
  assert.equal(await pass(), 'passer');
  assert.equal(
    storage.run('blocker', () => pass().resultSync()),
    'passer',
  );
});

test('a continuation can be blocked on when its antecedent and its result can', () => {
  const after = (fn) => Task.delay(1).continueWith(fn);
  assert.equal(after(() => after(() => 3)).resultSync(), 3);
  assert.equal(after(() => after(() => 4).resultSync()).resultSync(), 4);
  assert.throws(() => after(async () => 1).resultSync(), DeadlockError);
  assert.throws(() => new TaskCompletionSource().task.continueWith(() => 1).resultSync(), DeadlockError);
  const returnsItself = after(() => returnsItself);
  assert.throws(() => returnsItself.resultSync(), DeadlockError);
  const blocksOnItself = after(() => blocksOnItself.resultSync());
  assert.throws(() => blocksOnItself.resultSync(), DeadlockError);
});

test('a continuation completes under a polling loop', () => {
  const task = Task.delay(1).continueWith(() => 7);
  while (!task.isCompleted);
  assert.equal(task.resultSync(), 7);
});

test('canceling a continuation leaves its antecedent alone, and cancels what it returned', async () => {
  const [[antecedent, inner], source] = sources(2);
  antecedent.continueWith(assert.fail).cancel();
  const continuation = antecedent.continueWith(() => inner);
  source.setResult();
  await nextTurn();
  continuation.cancel();
  assert.deepEqual([antecedent.status, inner.status], ['succeeded', 'canceled']);
});

test('thousands of continuations that each block do not overflow the stack', async () => {
  const blocking = (n) => () =>
    Task.delay(0)
      .continueWith(() => n)
      .resultSync();
  const numbers = Array.from({ length: 5000 }, (_, n) => n);
  assert.deepEqual(await Task.whenAll(numbers.map((n) => Task.from(n).continueWith(blocking(n)))), numbers);
});

test('many blocked continuations are released by one that comes after them', async () => {
  const event = new ManualResetEvent(false);
  const waiters = Array.from({ length: 12 }, () => Task.from(0).continueWith(() => event.waitSync()));
  Task.from(0).continueWith(() => event.set());
  assert.deepEqual(await Task.whenAll(waiters), Array(12).fill(true));
});

test('long chains do not overflow the stack', async () => {
  const chain = (first, link) => Array.from({ length: 20_000 }).reduce(link, first);
  const increment = (task) => task.continueWith((done) => done.resultSync() + 1);
  assert.equal(
    chain(
      Task.delay(1).continueWith(() => 0),
      increment,
    ).resultSync(),
    20_000,
  );
  assert.throws(() => chain(new TaskCompletionSource().task, increment).waitSync(), DeadlockError);
  assert.equal(chain(Task.delay(1), (task) => Task.whenAll([task])).waitSync(), true);
  const innermost = Task.delay(1e6);
  const outermost = chain(innermost, (task) => Task.whenAll([task]));
  outermost.cancel();
  await outermost.stopped;
  assert.equal(innermost.status, 'canceled');
});
