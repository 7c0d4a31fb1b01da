import assert from 'node:assert/strict';
import { test } from 'node:test';
import { transfer } from 'offthread';
import { arrivals, arrived, createGate, open, until } from '../support/gate.js';
import { errorOf, needsSharedMemory, poolFor, range } from '../support/pools.js';

const controls = new URL('./fixtures/controls.js', import.meta.url);
const env = (index) => ({ INDEX: index });

test('a broadcast starts every thread and runs once on each, before any later call', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 3, env });
  for (const value of range(50)) {
    const done = pool.broadcast(mod.configure, value);
    const later = range(20).map(() => mod.configured());
    assert.deepEqual(await done, [0, 1, 2]);
    assert.deepEqual(new Set(await Promise.all(later)), new Set([value]));
  }
  assert.deepEqual(await pool.broadcast((add) => add + process.env.INDEX, '#'), ['#0', '#1', '#2']);
});

test('it waits for a busy thread, and runs on the successor of one that is recycled', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 2, env, recycleAfter: { calls: 1 } });
  const gate = createGate();
  const held = mod.hold(gate);
  await arrived(gate);
  const done = pool.broadcast(mod.id);
  assert.equal(await done.wait({ timeout: 30 }), false);
  open(gate);
  assert.equal(new Set([await held, ...(await done)]).size, 3);
});

test('it faults with every thread’s error, and a crashed thread does not run it again', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 2 });
  const names = async (task) => (await errorOf(task)).errors.map(({ name }) => name);
  assert.deepEqual(await names(pool.broadcast(mod.fail, 'no')), ['RangeError', 'RangeError']);
  const gate = createGate();
  open(gate);
  assert.deepEqual(await names(pool.broadcast(mod.exit, gate)), ['ThreadCrashedError', 'ThreadCrashedError']);
  assert.deepEqual(await pool.broadcast(mod.add, 1, 2), [3, 3]);
  assert.equal(arrivals(gate), 2);
});

test('it waits out a pause, can be canceled, and is finished by close', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 2 });
  const gate = createGate();
  pool.pause();
  const [canceled, kept] = range(2).map(() => pool.broadcast(mod.mark, gate));
  canceled.cancel();
  assert.equal((await errorOf(pool.broadcast(mod.mark.with({ timeout: 10 }), gate))).name, 'TimeoutError');
  await pool.close();
  assert.deepEqual((await kept).sort(), [0, 1]);
  assert.equal(arrivals(gate), 2);
  await assert.rejects(pool.broadcast(mod.id), { name: 'ClosedError' });
});

test('a thread that resize takes away first has no result', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 3, env });
  pool.pause();
  const done = pool.broadcast(mod.index);
  pool.resize(2);
  pool.resume();
  assert.deepEqual(await done, [0, 1]);
});

test('a key that resize moves to another thread does not pass an earlier broadcast there', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 2, env });
  const gates = [createGate(), createGate()];
  const held = gates.map((gate, key) => mod.hold.with({ key })(gate));
  await Promise.all(gates.map((gate) => arrived(gate)));
  pool.resize(1);
  const done = pool.broadcast(mod.configure, 'new');
  const later = mod.configured.with({ key: 1 })();
  open(gates[1]);
  await until(() => pool.stats().threads === 1);
  open(gates[0]);
  assert.equal(await later, 'new');
  await Promise.all([done, ...held]);
});

test('a callback can await a broadcast', needsSharedMemory, async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 2, env });
  assert.deepEqual(await mod.callAsync(() => pool.broadcast(mod.index)), [0, 1]);
});

test('what cannot run on every thread runs on none', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 2, maxQueue: 0 });
  const other = poolFor(t, controls).mod;
  const [gate, marks, buffer] = [createGate(), createGate(), new ArrayBuffer(8)];
  await assert.rejects(pool.broadcast(other.mark, marks), /bound to another executor/);
  await assert.rejects(pool.broadcast(mod.mark.with({ key: 1 }), marks), /cannot have key/);
  await assert.rejects(pool.broadcast('mark'), /broadcast needs a function/);
  await assert.rejects(pool.broadcast(mod.mark, marks, transfer(buffer)), /none can be moved/);
  await assert.rejects(mod.nestedControl('broadcast'), { name: 'InvalidOperationError' });
  const held = mod.hold(gate);
  await assert.rejects(pool.broadcast(mod.mark, marks), { name: 'QueueFullError' });
  open(gate);
  await held;
  assert.deepEqual([arrivals(marks), buffer.byteLength], [0, 8]);
});
