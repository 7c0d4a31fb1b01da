import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { after, test } from 'node:test';
import { arrivals, arrived, arrivedSync, createGate, open } from '../support/gate.js';
import { blocksOnTask, createPool, errorOf } from '../support/pools.js';

const pool = createPool({ threads: 1, grace: 0 });
const mod = pool.bind(new URL('./fixtures/calls.js', import.meta.url));
after(() => pool.close({ timeout: 0 }));

/** Makes a call, and aborts its signal once it has started. */
async function abortDuring(call, reason) {
  const [controller, gate] = [new AbortController(), createGate()];
  const task = call(controller.signal, gate);
  await arrived(gate);
  controller.abort(reason);
  await task.settled();
  assert.equal(getEventListeners(controller.signal, 'abort').length, 0);
  return { task, gate, signal: controller.signal };
}

test('cancel.observed: a synchronous loop sees the abort, its finally runs, and the thread serves on', async () => {
  const thread = await mod.id();
  const { task, gate, signal } = await abortDuring(mod.poll);
  assert.deepEqual([task.status, arrivals(gate), await mod.id()], ['canceled', 2, thread]);
  assert.equal(await errorOf(task), signal.reason);
});

test('cancel.returns-normally: a function that returns after the abort succeeds', async () => {
  const { task } = await abortDuring(mod.pollThen, { why: 'enough' });
  assert.deepEqual([task.status, await task], ['succeeded', { why: 'enough' }]);
});

test("after an abort, the function's own AbortError cancels, and another error faults", async () => {
  const statuses = [];
  for (const how of ['abort', 'fail']) {
    statuses.push((await abortDuring((signal, gate) => mod.pollThen(signal, gate, how))).task.status);
  }
  assert.deepEqual(statuses, ['canceled', 'faulted']);
});

test('any reason cancels, even one that cannot cross', async () => {
  for (const reason of ['text', null, 0, new RangeError('mine'), Symbol('reason'), () => {}]) {
    const { task } = await abortDuring(mod.poll, reason);
    assert.deepEqual([task.status, await errorOf(task)], ['canceled', reason]);
  }
});

test("it is a real AbortSignal, which Node's own APIs and listeners accept", async () => {
  assert.deepEqual(await mod.describeSignal(new AbortController().signal), [true, false, undefined]);
  const { task } = await abortDuring(mod.sleepOn);
  assert.deepEqual([task.status, (await errorOf(task)).name], ['canceled', 'AbortError']);
  assert.equal(await (await abortDuring(mod.listen)).task, 'abort');
});

test('a signal that aborted before the call, or while it was queued, is left for the function to see', async () => {
  assert.deepEqual(await mod.describeSignal(AbortSignal.abort('early')), [true, true, 'early']);
  const [controller, gate] = [new AbortController(), createGate()];
  mod.hold(gate);
  const task = mod.describeSignal(controller.signal);
  controller.abort('queued');
  open(gate);
  assert.deepEqual(await task, [true, true, 'queued']);
});

test('an abort reaches a thread that starts only later', async () => {
  const controller = new AbortController();
  const crash = mod.exit().settled();
  const task = mod.describeSignal(controller.signal);
  controller.abort('queued');
  assert.deepEqual([(await crash).ok, await task], [false, [true, true, 'queued']]);
});

test('an abort that comes too late changes nothing, and does not reach the next call', async () => {
  const controller = new AbortController();
  const task = mod.describeSignal(controller.signal);
  await task;
  controller.abort();
  assert.equal(task.status, 'succeeded');
  assert.deepEqual(await mod.describeSignal(new AbortController().signal), [true, false, undefined]);
});

test('a signal works as an option, deeper, and passed on to a nested call', async () => {
  const calls = [
    (signal, gate) => mod.pollOption({ signal }, gate),
    (signal, gate) => mod.pollDeep({ list: [{ signal }] }, gate),
    (signal, gate) => mod.forward('poll', signal, gate),
    (signal, gate) => mod.forwardSync('poll', signal, gate),
    (signal, gate) => mod.forward('forwardSync', 'poll', signal, gate),
  ];
  for (const call of calls) {
    const { task, signal } = await abortDuring(call);
    assert.deepEqual([task.status, (await errorOf(task)) === signal.reason], ['canceled', true]);
  }
});

test('one signal passed twice is one signal', async () => {
  const { signal } = new AbortController();
  assert.equal(await mod.same(signal, signal), true);
});

test('a caller that never yields can abort and block', blocksOnTask, () => {
  const [controller, gate] = [new AbortController(), createGate()];
  const task = mod.poll(controller.signal, gate);
  arrivedSync(gate);
  controller.abort();
  assert.throws(() => task.resultSync(), { name: 'AbortError' });
});

test('AbortSignal.timeout cancels with its TimeoutError', async () => {
  const task = mod.poll(AbortSignal.timeout(10), createGate());
  await assert.rejects(task, { name: 'TimeoutError' });
  assert.equal(task.status, 'canceled');
});
