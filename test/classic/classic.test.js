import assert from 'node:assert/strict';
import { EventEmitter, getEventListeners, once } from 'node:events';
import { after, test } from 'node:test';
import { threadId } from 'node:worker_threads';
import { DeadlockError, InvalidOperationError, ManualResetEvent, out, ref, Task, ThreadPool } from 'offthread';
import { BackgroundWorker, delegate, fromAsync, fromEvent, toAsyncResult } from 'offthread/classic';
import { nextTurn } from '../task/support.js';

const pool = new ThreadPool({ threads: 2 });
after(() => pool.close());
const work = pool.bind(new URL('./fixtures/work.js', import.meta.url));
const add = delegate(work.add);
const boom = delegate(work.boom);

test('apm.end-blocks', () => {
  assert.equal(add.endInvoke(add.beginInvoke([10, 20])), 30);
});

test('apm.end-twice', () => {
  const result = add.beginInvoke([10, 20]);
  assert.equal(result.endInvokeCalled, false);
  add.endInvoke(result);
  assert.equal(result.endInvokeCalled, true);
  assert.throws(() => add.endInvoke(result), InvalidOperationError);
});

test('apm.end-on-other-delegate', () => {
  const result = add.beginInvoke([10, 20]);
  assert.throws(() => delegate(work.add).endInvoke(result), InvalidOperationError);
  assert.equal(add.endInvoke(result), 30);
});

test('apm.error-at-end', async () => {
  const result = boom.beginInvoke(['boom']);
  await result.asyncWaitHandle.wait();
  await nextTurn();
  assert.throws(() => boom.endInvoke(result), { message: 'boom' });
  assert.throws(() => boom.endInvoke(result), InvalidOperationError);
});

test('apm.callback-sees', async () => {
  const seen = await new Promise((resolve) => {
    const callback = (result) =>
      resolve([
        result.isCompleted,
        result.completedSynchronously,
        result.asyncState,
        result.asyncWaitHandle.waitSync({ timeout: 0 }),
        result.asyncDelegate === add,
        add.endInvoke(result),
      ]);
    add.beginInvoke([1, 2], callback, 's');
  });
  assert.deepEqual(seen, [true, false, 's', true, true, 3]);
});

test('apm.ref-out', () => {
  const refOut = delegate(work.refOut);
  const [counter, output] = [ref(1), out()];
  const result = refOut.beginInvoke([counter, output]);
  assert.deepEqual([counter.value, refOut.endInvoke(result), counter.value, output.value], [1, 9, 2, 7]);
});

test('the wait handle is set and the callback runs while the caller is blocked', () => {
  const [gate, calledBack] = [new ManualResetEvent(false), new ManualResetEvent(false)];
  const result = delegate(work.addWhen).beginInvoke([gate, 1, 2], () => calledBack.set());
  assert.deepEqual([result.isCompleted, result.asyncWaitHandle.waitSync({ timeout: 1 })], [false, false]);
  gate.set();
  assert.deepEqual([result.asyncWaitHandle.waitSync(), calledBack.waitSync(), result.isCompleted], [true, true, true]);
});

test('a self-contained function is invoked on this thread and begun on another', () => {
  const where = delegate(() => process.getBuiltinModule('node:worker_threads').threadId);
  assert.equal(where.invoke(), threadId);
  assert.notEqual(where.endInvoke(where.beginInvoke([])), threadId);
  assert.equal(add.invoke(1, 2), 3);
});

test('multicast.result', () => {
  assert.equal(
    delegate(() => 1)
      .combine(delegate(() => 2))
      .invoke(),
    2,
  );
});

test('multicast.throw-stops', () => {
  const log = [];
  const all = delegate(() => log.push('a')).combine(
    () => assert.fail('b'),
    () => log.push('c'),
  );
  assert.throws(() => all.invoke(), { message: 'b' });
  assert.deepEqual(log, ['a']);
});

test('multicast.begin', () => {
  assert.throws(() => add.combine(add).beginInvoke([1, 2]), TypeError);
});

test('remove takes out the last occurrence, and leaves the original as it was', () => {
  const [a, b] = ['a', 'b'].map((name) => delegate((log) => (log.push(name), log.join(''))));
  const all = a.combine(b, a, b);
  assert.deepEqual(
    [all.remove(a), all.remove(b.combine(a)), all.remove(add), all].map((each) => each.invoke([])),
    ['abb', 'ab', 'abab', 'abab'],
  );
  assert.equal(a.remove(a), undefined);
  assert.equal(all.getInvocationList().length, 4);
});

test('misuse of a delegate is refused with the remedy', () => {
  assert.throws(() => delegate('add'), /must be a function/);
  assert.throws(() => add.beginInvoke(1, 2), /as an array/);
  assert.throws(() => add.beginInvoke([1, 2], 'state'), /callback must be a function/);
  assert.throws(() => add.endInvoke(undefined), /what beginInvoke returned/);
});

const taskOf = (target, args) =>
  fromAsync(
    (callback) => target.beginInvoke(args, callback),
    (result) => target.endInvoke(result),
  );

test('fromAsync.end-throws', async () => {
  const task = taskOf(boom, ['boom']);
  await assert.rejects(task, { message: 'boom' });
  assert.equal(task.status, 'faulted');
});

test('fromAsync can be blocked on when a task is behind it', async () => {
  assert.equal(taskOf(add, [1, 2]).resultSync(), 3);
  assert.equal(
    fromAsync(
      (callback) => callback(2),
      (n) => n * 2,
    ).resultSync(),
    4,
  );
  const timed = fromAsync(
    (callback) => setImmediate(callback, 3),
    (n) => n * 2,
  );
  assert.throws(() => timed.resultSync(), DeadlockError);
  assert.equal(await timed, 6);
  await assert.rejects(
    fromAsync(() => assert.fail('begin'), assert.fail),
    { message: 'begin' },
  );
});

test('cancellation crosses fromAsync in both directions', async () => {
  const wrap = (task) =>
    fromAsync(
      (callback) => toAsyncResult(task, callback),
      (result) => result.task.resultSync(),
    );
  const [first, second] = [Task.delay(1e6), Task.delay(1e6)];
  wrap(first).cancel();
  const wrapped = wrap(second);
  second.cancel();
  await wrapped.wait();
  assert.deepEqual([first.status, wrapped.status], ['canceled', 'canceled']);
});

test('toAsyncResult calls back at once for a complete task, and later for a promise', async () => {
  const seen = [];
  const note = (result) => seen.push([result.asyncState, result.completedSynchronously, result.task.resultSync()]);
  toAsyncResult(Promise.resolve(2), note, 'later');
  toAsyncResult(Task.from(1), note, 'now');
  await nextTurn();
  assert.deepEqual(seen, [
    ['now', true, 1],
    ['later', false, 2],
  ]);
});

test('fromEvent ends with the first result, error or abort, and removes its listeners', async () => {
  const emitter = new EventEmitter();
  const controller = new AbortController();
  const listen = (source) => fromEvent(source, { result: 'done', error: 'error', signal: controller.signal });
  const succeeded = listen(emitter);
  emitter.emit('done', 1);
  const failed = listen(emitter);
  emitter.emit('error', new Error('e'));
  const target = new EventTarget();
  const heard = listen(target);
  target.dispatchEvent(new Event('done'));
  const aborted = listen(target);
  controller.abort();
  await assert.rejects(failed, { message: 'e' });
  assert.deepEqual([await succeeded, (await heard).type, aborted.status], [1, 'done', 'canceled']);
  assert.deepEqual(
    [emitter.eventNames(), getEventListeners(target, 'done'), getEventListeners(target, 'error')],
    [[], [], []],
  );
  assert.throws(() => fromEvent(emitter, {}), /result must be the name/);
});

test('worker.run-while-busy', async () => {
  const worker = new BackgroundWorker(work.countTo);
  worker.runAsync(1);
  assert.throws(() => worker.runAsync(1), InvalidOperationError);
  await once(worker, 'completed');
});

test('worker.error-in-completed', async () => {
  const worker = new BackgroundWorker(() => {
    throw new Error('w');
  });
  const seen = new Promise((resolve) =>
    worker.addEventListener('completed', (event) => resolve([event.error.message, event.cancelled, worker.isBusy])),
  );
  worker.runAsync();
  assert.deepEqual(await seen, ['w', false, false]);
});

test('a worker reports every step in order before it completes, even under a polling loop', () => {
  const worker = new BackgroundWorker(work.countTo);
  const log = [];
  worker.addEventListener('progresschanged', (event) => log.push(`${event.progressPercentage} ${event.userState}`));
  worker.addEventListener('completed', (event) => log.push(event.result));
  worker.runAsync(2);
  while (worker.isBusy);
  assert.deepEqual(log, ['1 step 1', '2 step 2', 'done']);
});

test('a worker can be canceled, and run again', async () => {
  const worker = new BackgroundWorker(work.spin);
  worker.addEventListener('progresschanged', () => worker.cancelAsync());
  for (let round = 0; round < 2; round++) {
    worker.runAsync();
    assert.equal(worker.cancellationPending, false);
    const [{ cancelled, error }] = await once(worker, 'completed');
    assert.deepEqual([cancelled, error], [true, undefined]);
  }
});

test('a wait handle is current in a synchronous loop, and refuses a wait that could never end', () => {
  const result = add.beginInvoke([1, 2]);
  while (!result.asyncWaitHandle.isSet);
  assert.equal(add.endInvoke(result), 3);
  assert.throws(() => toAsyncResult(nextTurn()).asyncWaitHandle.waitSync(), DeadlockError);
});
