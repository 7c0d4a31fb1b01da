import assert from 'node:assert/strict';
import { test } from 'node:test';
import { arrivals, arrived, createGate, onProcesses, open, until } from '../support/gate.js';
import { poolFor, range } from '../support/pools.js';

const controls = new URL('./fixtures/controls.js', import.meta.url);
const env = (index) => ({ INDEX: index });

test('resizing upward starts waiting calls at once, and makes room', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 1, maxQueue: 2, env });
  const gate = createGate();
  const tasks = range(3).map(() => mod.holdIndex(gate));
  const room = pool.room();
  pool.resize(3);
  assert.deepEqual([pool.threads, pool.stats().threads], [3, 3]);
  await Promise.all([room, arrived(gate, 3)]);
  open(gate);
  assert.deepEqual((await Promise.all(tasks)).sort(), [0, 1, 2]);
  // In a process, `ThreadPool.current` is a pool of one.
  assert.deepEqual(await pool.broadcast(mod.poolThreads), Array(3).fill(onProcesses ? 1 : 3));
});

test('resizing downward lets running calls finish, and the threads take no more', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 3, minThreads: 3, env });
  const gate = createGate();
  const running = range(3).map(() => mod.holdIndex(gate));
  await arrived(gate, 3);
  const queued = range(200).map(() => mod.index());
  pool.resize(1);
  open(gate);
  assert.deepEqual((await Promise.all(running)).sort(), [0, 1, 2]);
  assert.deepEqual(new Set(await Promise.all(queued)), new Set([0]));
  await until(() => pool.stats().threads === 1);
  assert.equal(pool.stats().crashes, 0);
  pool.resize(4);
  assert.equal(pool.stats().threads, 3, 'minThreads holds again');
});

test('each call runs once while the size keeps changing', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 2 });
  const gate = createGate();
  const tasks = [];
  for (const threads of [4, 1, 3, 1, 2, 4, 1]) {
    tasks.push(...range(500).map(() => mod.mark(gate)));
    await tasks.at(-400);
    pool.resize(threads);
  }
  await pool.close();
  assert.equal(new Set(await Promise.all(tasks)).size, 3500);
  assert.equal(arrivals(gate), 3500);
});

test('a bad size, a closed pool and a pool thread are refused', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 1 });
  for (const threads of [0, 1.5, 513, NaN]) assert.throws(() => pool.resize(threads), RangeError);
  assert.throws(() => pool.resize('2'), /threads must be a number/);
  await assert.rejects(mod.nestedControl('resize', 2), { name: 'InvalidOperationError' });
  await pool.close();
  assert.throws(() => pool.resize(2), { name: 'ClosedError' });
});
