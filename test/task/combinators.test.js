import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DeadlockError, InvalidOperationError, Task } from 'offthread';
import { faulted, messages, nextTurn, runScript, sources } from './support.js';

const after = (ms, value) => Task.delay(ms).continueWith(() => value);
const never = () => new Promise(() => {});

test('whenAll.order', async () => {
  const [tasks, first, second] = sources(2);
  const all = Task.whenAll(tasks);
  second.setResult(2);
  first.setResult(1);
  assert.deepEqual(await all, [1, 2]);
});

test('whenAll.empty', () => {
  assert.equal(Task.whenAll([]).status, 'succeeded');
});

test('whenAll.waits-for-all', async () => {
  const slow = Task.delay(10);
  assert.deepEqual(await messages(Task.whenAll([faulted('quick'), slow])), ['quick']);
  assert.equal(slow.status, 'succeeded');
});

test('whenAll.two-errors', async () => {
  const [tasks, first, second] = sources(2);
  const all = Task.whenAll(tasks);
  second.setError(new Error('b'));
  first.setError(new Error('a'));
  assert.equal(all.status, 'faulted');
  assert.deepEqual(await messages(all), ['a', 'b']);
});

test('whenAll.value-and-cancel', () => {
  const [tasks, first, second] = sources(2);
  const all = Task.whenAll(tasks);
  first.setResult(1);
  second.setCanceled();
  assert.equal(all.status, 'canceled');
});

test('whenAll takes promises, values, repeats and any iterable', async () => {
  const task = after(1, 'a');
  assert.deepEqual(await Task.whenAll([task, Promise.resolve('b'), 'c', task].values()), ['a', 'b', 'c', 'a']);
  assert.throws(() => Task.whenAll(task), /takes an array/);
});

test("aggregates are flat, but a function's own AggregateError stays whole", async () => {
  const own = Promise.reject(new AggregateError([1, 2], 'own'));
  assert.deepEqual(await messages(Task.whenAll([Task.whenAll([faulted('a'), faulted('b')]), own])), ['a', 'b', 'own']);
});

test('whenAll can be blocked on only if every part can, and says so at once', () => {
  assert.deepEqual(Task.whenAll([after(2, 1), 2]).resultSync(), [1, 2]);
  const all = Task.whenAll([Task.delay(1e6), never()]);
  assert.throws(() => all.resultSync(), DeadlockError);
  all.cancel();
});

test('a deadlock that arises late among many parts is still found', () => {
  const parts = Array.from({ length: 5000 }, () => Task.delay(1));
  assert.throws(() => Task.whenAll([...parts, Task.delay(30).continueWith(never)]).waitSync(), DeadlockError);
});

test('canceling whenAll cancels its parts, and it stops when they have', async () => {
  let finish;
  let stopped = false;
  const part = Task.delay(1e6);
  const all = Task.whenAll([part, new Promise((resolve) => (finish = resolve))]);
  all.cancel('why');
  all.stopped.then(() => (stopped = true));
  assert.deepEqual(await part.settled(), { ok: false, error: 'why' });
  await nextTurn();
  assert.equal(stopped, false);
  finish();
  await all.stopped;
});

test('whenAny.first-faults', async () => {
  const [tasks, , second] = sources(2);
  const any = Task.whenAny(tasks);
  second.setError(new Error('first'));
  const { index, task } = await any;
  assert.deepEqual([any.status, index, task.status, tasks[0].status], ['succeeded', 1, 'faulted', 'running']);
  assert.equal(task, tasks[1]);
});

test('whenAny.empty', () => {
  assert.throws(() => Task.whenAny([]), RangeError);
  assert.throws(() => Task.waitAnySync([]), RangeError);
});

test('whenAny can be blocked on if one part can', () => {
  assert.equal(Task.whenAny([never(), Task.delay(1)]).resultSync().index, 1);
  assert.equal(Task.whenAny([never(), 1, 2]).resultSync().index, 1);
  assert.throws(() => Task.whenAny([never(), never()]).resultSync(), DeadlockError);
});

test('whenEach gives tasks in the order they complete', async () => {
  const [tasks, a, b, c] = sources(3);
  const each = Task.whenEach(tasks);
  const early = [each.next(), each.next()];
  c.setResult();
  a.setError(new Error('a'));
  b.setCanceled();
  const seen = (await Promise.all(early)).map((step) => step.value);
  for await (const item of each) seen.push(item);
  assert.deepEqual(
    seen.map(({ index, task }) => `${index} ${task.status}`),
    ['2 succeeded', '0 faulted', '1 canceled'],
  );
});

test('the blocking waits time out, and leave the tasks alone', () => {
  const [slow, quick] = [Task.delay(1e6), Task.delay(1)];
  assert.equal(Task.waitAnySync([slow, quick]), 1);
  assert.equal(Task.waitAnySync([slow], { timeout: 2 }), -1);
  assert.equal(Task.waitAllSync([slow, quick], { timeout: 2 }), false);
  assert.equal(Task.waitAllSync([Task.delay(2), quick, 3]), true);
  assert.equal(Task.waitAllSync([]), true);
  assert.throws(() => Task.waitAllSync([slow, never()]), DeadlockError);
  assert.equal(slow.cancel(), true);
});

test("only a fault that nobody was given is an unhandled rejection, never a loser's", async () => {
  const printed = await runScript(`
    process.on('unhandledRejection', (error) => console.log(error.message));
    const fail = (message) => Task.delay(5).continueWith(() => { throw new Error(message); });
    Task.whenAny([1, fail('loser'), Promise.reject(new Error('promise'))]);
    Task.waitAnySync([1, fail('sync loser')]);
    Task.hedge([() => Task.delay(5).then(() => { throw new Error('hedged'); }), () => 1]);
    for await (const each of Task.whenEach([1, fail('left')])) break;
    Task.whenAll([fail('part')]);`);
  assert.equal(printed, 'Task.whenAll ended with 1 error: part');
});

test('racing a long-lived task or promise again and again leaks nothing', async () => {
  const printed = await runScript(`
    const lasting = [new TaskCompletionSource().task, new Promise(() => {})];
    async function race() {
      for (let i = 0; i < 20000; i++) {
        await Task.whenAny([...lasting, i]);
        for await (const each of Task.whenEach([...lasting, i])) break;
      }
      await new Promise(setImmediate);
      gc();
      return process.memoryUsage().heapUsed;
    }
    const before = await race();
    console.log((await race()) - before, lasting.length);`);
  assert.ok(parseInt(printed) < 400_000, printed);
});

test('hedge starts the next attempt after the delay, and cancels the losers', () => {
  const signals = [];
  const stalled = Task.delay(1e6);
  const attempts = [stalled, after(10, 'second')].map((task) => (signal) => (signals.push(signal), task));
  assert.equal(Task.hedge(attempts, { delay: 2 }).resultSync(), 'second');
  assert.deepEqual([stalled.status, signals[0].aborted, signals[1].aborted], ['canceled', true, false]);
});

test('hedge starts no more attempts after a success, and the next at once after a failure', async () => {
  assert.equal(await Task.hedge([async () => 1, assert.fail], { delay: 1e6 }), 1);
  assert.equal(Task.hedge([() => faulted('a'), () => JSON.parse('{'), () => 3], { delay: 1e6 }).resultSync(), 3);
});

test('hedge faults with every error, in order, when all attempts fail', async () => {
  const attempts = [() => Task.delay(5).continueWith(() => faulted('a')), () => faulted('b')];
  assert.deepEqual(await messages(Task.hedge(attempts)), ['a', 'b']);
  assert.deepEqual(await messages(Task.hedge(attempts, { delay: 1 })), ['a', 'b']);
  assert.throws(() => Task.hedge([]), RangeError);
  assert.throws(() => Task.hedge([Task.from(1)]), /attempts\[0\] must be a function/);
});

test('a signal cancels a hedge and its attempts', async () => {
  const controller = new AbortController();
  let seen;
  const hedged = Task.hedge([(signal) => ((seen = signal), never()), assert.fail], {
    delay: 1e6,
    signal: controller.signal,
  });
  controller.abort('why');
  assert.deepEqual([hedged.status, seen.reason], ['canceled', 'why']);
  assert.equal(Task.hedge([assert.fail], { signal: controller.signal }).status, 'canceled');
});

test('child.parent-waits', async () => {
  let grandchild;
  const result = await Task.scope(async (scope) => {
    scope.add(Task.delay(2).then(() => void (grandchild = scope.add(Task.delay(5)))));
    return 'body';
  });
  assert.deepEqual([result, grandchild.status], ['body', 'succeeded']);
});

test('child.error-reaches-parent', async () => {
  const parent = Task.scope(async (scope) => void scope.add(Task.scope((inner) => inner.add(faulted('c')))));
  assert.deepEqual(await messages(parent), ['c']);
  assert.equal(parent.status, 'faulted');
});

test('the first fault in a scope cancels the rest, and the scope waits for their cleanup', async () => {
  const sibling = Task.delay(1e6);
  const parent = Task.scope(async (scope) => {
    scope.add(sibling);
    scope.add(Task.delay(1e6, { signal: scope.signal }).catch(() => Task.delay(5).then(() => faulted('cleanup'))));
    scope.add(Task.delay(1).then(() => faulted('first')));
    await sibling;
  });
  assert.deepEqual(await messages(parent), ['first', 'cleanup']);
  assert.equal(sibling.status, 'canceled');
});

test('a body that throws cancels the children', async () => {
  const child = Task.delay(1e6);
  const parent = Task.scope((scope) => {
    scope.add(child);
    throw new Error('body');
  });
  assert.deepEqual([await messages(parent), child.status], [['body'], 'canceled']);
});

test("a scope's signal option cancels it once the children have stopped", async () => {
  const controller = new AbortController();
  let finish;
  const child = Task.from(new Promise((resolve) => (finish = resolve)));
  const parent = Task.scope((scope) => void scope.add(Task.whenAll([child])), { signal: controller.signal });
  controller.abort('why');
  await nextTurn();
  assert.deepEqual([child.status, parent.status], ['canceled', 'running']);
  assert.throws(() => parent.waitSync(), DeadlockError);
  finish();
  assert.deepEqual(await parent.settled(), { ok: false, error: 'why' });
  assert.equal(parent.status, 'canceled');
});

test('canceling a scope aborts its signal and cancels its children', async () => {
  let leaked;
  const child = Task.delay(1e6);
  const parent = Task.scope((scope) => (leaked = scope).add(child));
  parent.cancel('why');
  await parent.stopped;
  assert.deepEqual([leaked.signal.reason, child.status], ['why', 'canceled']);
  assert.throws(() => leaked.add(Task.from(1)), InvalidOperationError);
});

test('a scope with a synchronous body can be blocked on', () => {
  assert.equal(Task.scope((scope) => (scope.add(Task.delay(3)), after(1, 5))).resultSync(), 5);
  assert.equal(Task.scope(() => 6).resultSync(), 6);
});
