import assert from 'node:assert/strict';
import { test } from 'node:test';
import { InlineExecutor, Parallel, transfer } from 'offthread';
import { arrivals, arrived, arrivedSync, createGate, open, until } from '../support/gate.js';
import { blocksOnTask, errorOf, needsSharedMemory, neverYields, poolFor, range } from '../support/pools.js';

const controls = new URL('./fixtures/controls.js', import.meta.url);
const slowModule = new URL('./fixtures/slow-module.js', import.meta.url);
const env = (index) => ({ INDEX: index });

const orderOf = async (tasks) => (await Promise.all(tasks)).map(([place]) => place);
const threadsOf = async (tasks) => new Set((await Promise.all(tasks)).map(([, thread]) => thread));
const startMany = (mod, key, count, gate = createGate()) => range(count).map(() => mod.start.with({ key })(gate));

test('calls with one key run on one thread in call order, and keys spread over the threads', async (t) => {
  const { mod } = poolFor(t, controls, { threads: 3 });
  const used = new Set();
  for (const tasks of ['a', 'b', 7].map((key) => startMany(mod, key, 3000))) {
    assert.deepEqual(await orderOf(tasks), range(3000));
    const [thread, ...others] = await threadsOf(tasks);
    assert.deepEqual(others, []);
    used.add(thread);
  }
  assert.equal(used.size, 3);
});

test('any number of keys, of any length, keep their threads', async (t) => {
  const { mod } = poolFor(t, controls, { threads: 2 });
  const keys = range(3000).map((n) => (n % 3 ? n * 2 : 'x'.repeat(300) + n));
  const threadsByKey = () => Promise.all(keys.map((key) => mod.id.with({ key })()));
  const first = await threadsByKey();
  assert.deepEqual(await threadsByKey(), first);
  const share = first.slice(2000).filter((thread) => thread === first[0]).length;
  assert.ok(share > 400 && share < 600, `${share} of 1000 hashed keys are on one thread`);
});

test('a key waits for its busy thread, holds up nothing else, and counts as queued', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 2 });
  const gate = createGate();
  const held = mod.hold.with({ key: 'a' })(gate);
  const next = mod.id.with({ key: 'a' })();
  await arrived(gate);
  const { threads, running, queued } = pool.stats();
  assert.deepEqual({ threads, running, queued }, { threads: 1, running: 1, queued: 1 });
  const other = await mod.id();
  assert.equal(next.status, 'queued');
  open(gate);
  assert.equal(await next, await held);
  assert.notEqual(other, await held);
});

test('keyed and plain calls take turns in call order', async (t) => {
  const { mod } = poolFor(t, controls, { threads: 1 });
  const gate = createGate();
  const tasks = range(500).map((n) => mod.start.with({ key: n % 3 ? n % 5 : undefined })(gate));
  assert.deepEqual(await orderOf(tasks), range(500));
});

test('a priority passes other keys and plain calls, but no call of its own key', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 1 });
  const gate = createGate();
  pool.pause();
  const options = [{}, { key: 'a', priority: -1 }, { key: 'a', priority: 9 }, { key: 'b' }, { key: 'c', priority: 1 }];
  const tasks = options.map((each) => mod.start.with(each)(gate));
  pool.resume();
  assert.deepEqual(await orderOf(tasks), [1, 3, 4, 2, 0]);
});

test('a call does not overtake one of its key that waits for its module or its buffer', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 1, concurrency: 4 });
  await mod.id();
  const gate = createGate();
  const key = { key: 1 };
  const tasks = [
    pool.bind(slowModule).start.with(key)(gate),
    mod.start.with(key)(gate, transfer(new ArrayBuffer(1 << 20))),
    mod.start.with(key)(gate),
  ];
  assert.deepEqual(await orderOf(tasks), [0, 1, 2]);
});

test('order survives recycling', async (t) => {
  const { mod } = poolFor(t, controls, { threads: 2, recycleAfter: { calls: 100 } });
  const tasks = startMany(mod, 'a', 450);
  assert.deepEqual(await orderOf(tasks), range(450));
  assert.equal((await threadsOf(tasks)).size, 5);
});

test('a crash faults only the call that had started, and order survives it', async (t) => {
  const { mod } = poolFor(t, controls, { threads: 2 });
  const gate = createGate();
  const [tasks, crashes] = [[], []];
  for (let round = 0; round < 5; round++) {
    tasks.push(...startMany(mod, 'a', 200, gate));
    crashes.push(errorOf(mod.exit.with({ key: 'a' })()));
  }
  assert.deepEqual(await orderOf(tasks), range(1000));
  for (const crash of crashes) assert.equal((await crash).name, 'ThreadCrashedError');
});

test('a key goes on after its thread is ended for a call that would not stop', async (t) => {
  const { mod } = poolFor(t, controls, { threads: 1, grace: 0 });
  const gate = createGate();
  const stuck = mod.spin.with({ key: 'a' })(gate);
  const tasks = startMany(mod, 'a', 50);
  await arrived(gate);
  stuck.cancel();
  assert.deepEqual(await orderOf(tasks), range(50));
});

test('order survives resizing', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 3 });
  const keys = range(6).map(() => ({ gate: createGate(), tasks: [] }));
  for (const threads of [1, 4, 2, 3, 1]) {
    keys.forEach(({ gate, tasks }, key) => tasks.push(...startMany(mod, key, 400, gate)));
    await keys[threads].tasks.at(-300);
    pool.resize(threads);
  }
  for (const { tasks } of keys) assert.deepEqual(await orderOf(tasks), range(2000));
});

test('a larger pool takes over waiting keys, and leaves one that is running where it is', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 1, env });
  const gate = createGate();
  await mod.id.with({ key: 'first' })();
  const held = mod.holdIndex.with({ key: 'busy' })(gate);
  const [behind, waiting] = ['busy', 'waiting'].map((key) => mod.index.with({ key })());
  await arrived(gate);
  pool.resize(3);
  assert.equal(await waiting, 2);
  open(gate);
  assert.deepEqual([await held, await behind], [0, 0]);
});

test('a canceled keyed call never starts; pause holds the others, and close finishes them', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 2 });
  await pool.warm();
  const gate = createGate();
  pool.pause();
  const [first, canceled, last] = startMany(mod, 'a', 3, gate);
  canceled.cancel();
  assert.equal(await first.wait({ timeout: 30 }), false);
  await pool.close();
  assert.deepEqual(await orderOf([first, last]), [0, 1]);
  assert.equal(arrivals(gate), 2);
});

test('a key whose thread cannot start faults, though other threads run', async (t) => {
  const setup = new URL('./fixtures/fails-on-one.js', import.meta.url);
  const refusing = (index) => (index === 1 ? assert.fail('no such index') : {});
  for (const [options, message] of [
    [{ env, setup }, /setup failed: no database/],
    [{ env: refusing }, /could not be started: no such index/],
  ]) {
    const { mod } = poolFor(t, controls, { threads: 2, ...options });
    assert.equal(await mod.add.with({ key: 'a' })(1, 2), 3);
    await assert.rejects(mod.add.with({ key: 'b' })(1, 2), message);
    assert.equal(await mod.add.with({ key: 'a' })(1, 2), 3);
  }
});

test('a callback can await a call with the key of the function that awaits it', needsSharedMemory, async (t) => {
  const { mod } = poolFor(t, controls, { threads: 2 });
  const gate = createGate();
  const start = mod.start.with({ key: 'a' });
  const outer = mod.callAsync.with({ key: 'a' })(async () => (await undefined, start(gate)));
  const earlier = start(gate);
  assert.deepEqual(await orderOf([earlier, outer]), [0, 1]);
});

test('a stream argument can await a call with the key of the function that reads it', async (t) => {
  const { mod } = poolFor(t, controls, { threads: 2 });
  async function* items() {
    yield await mod.add.with({ key: 'a' })(1, 2);
  }
  assert.equal(await mod.first.with({ key: 'a' })(items()), 3);
});

test('callbacks can await each other’s keys', needsSharedMemory, async (t) => {
  const { mod } = poolFor(t, controls, { threads: 3 });
  const gate = createGate();
  const cross = (key, other) =>
    mod.callAsync.with({ key })(async () => {
      await mod.mark(gate);
      await until(() => arrivals(gate) === 2);
      return mod.echo.with({ key: other })(other);
    });
  assert.deepEqual(await Promise.all([cross('a', 'b'), cross('b', 'a')]), ['b', 'a']);
});

test('blocking on a key whose thread waits for the blocked callback is a DeadlockError', blocksOnTask, async (t) => {
  const { mod } = poolFor(t, controls, { threads: 2 });
  const blockOn = (key) => mod.call.with({ key: 'a' })(() => mod.add.with({ key })(1, 2).resultSync());
  await assert.rejects(blockOn('a'), { name: 'DeadlockError' });
  assert.equal(await blockOn('b'), 3);
});

test('a keyed call starts without its caller yielding', neverYields, async (t) => {
  const { mod } = poolFor(t, controls, { threads: 2 });
  const gate = createGate();
  const task = mod.markAndMeasure.with({ key: 'a' })(gate, transfer(new ArrayBuffer(1 << 20)));
  arrivedSync(gate);
  assert.equal(await task, 1 << 20);
});

test('Parallel runs the items of a keyed function on its thread, in order', async (t) => {
  const { mod } = poolFor(t, controls, { threads: 2 });
  const results = await Parallel.map(Array(300).fill(createGate()), mod.start.with({ key: 'a' }));
  assert.deepEqual(await orderOf(results), range(300));
  assert.equal((await threadsOf(results)).size, 1);
});

test('InlineExecutor keeps a key’s order across modules', async () => {
  const executor = new InlineExecutor();
  const mod = executor.bind(controls);
  await mod.id.with({ longRunning: true })();
  const gate = createGate();
  const tasks = [executor.bind(slowModule), mod].map(({ start }) => start.with({ key: 'a' })(gate));
  assert.deepEqual(await orderOf(tasks), [0, 1]);
});

test('bad keys, and keys in nested calls, are refused by name', async (t) => {
  const { mod } = poolFor(t, controls, { threads: 1 });
  assert.throws(() => mod.id.with({ key: {} }), /key must be a string or a number, but is an object/);
  assert.throws(() => mod.id.with({ key: 0 }).with({ longRunning: true }), /both key and longRunning/);
  await assert.rejects(mod.nested({ key: 1 }), { name: 'InvalidOperationError', message: /cannot have key/ });
});
