import assert from 'node:assert/strict';
import { availableParallelism } from 'node:os';
import { test } from 'node:test';
import { ModuleLoadError, QueueFullError, ThreadPool } from 'offthread';
import { runScript } from '../support/child.js';
import { arrivals, arrived, createGate, onProcesses, open, until } from '../support/gate.js';
import { errorOf, poolFor, range, threadsOnly } from '../support/pools.js';
import { setStartData } from '../support/start-data.js';

const work = new URL('./fixtures/work.js', import.meta.url);
const setup = new URL('./fixtures/hooks.js', import.meta.url);

function hooks(failIn) {
  const data = { setups: createGate(), teardowns: createGate(), failIn };
  setStartData('hooks', data);
  return data;
}

test('a bad option is refused by name', () => {
  const bad = {
    threads: [2.5, 0, '4', -1, NaN, Infinity, null],
    minThreads: [-1, 1.5, '1'],
    idleTimeout: [-1, '1', NaN],
    concurrency: [0, 1.5, '2'],
    maxQueue: [-1, 0.5, '1'],
    grace: [-1, '1'],
    setup: [5, './relative.js'],
    resourceLimits: [5, { maxOldGenerationSizeMb: '1' }, { heap: 1 }],
    recycleAfter: [5, null, { calls: 0 }, { heapMb: -1 }, { call: 1 }],
    worker: ['file.js'],
    thread: [2],
  };
  const names = (name) => (error) => /^(Type|Range)Error$/.test(error.name) && error.message.includes(name);
  for (const [name, values] of Object.entries(bad)) {
    for (const value of values) assert.throws(() => new ThreadPool({ [name]: value }), names(name), name);
  }
  assert.throws(() => new ThreadPool({ threads: 1, minThreads: 2 }), names('minThreads'));
  const { add } = new ThreadPool().bind(work);
  for (const [name, value] of [
    ['timeout', -1],
    ['timeout', '1'],
    ['priority', NaN],
    ['signal', {}],
    ['timout', 1],
  ]) {
    assert.throws(() => add.with({ [name]: value }), names(name));
  }
});

test('the default size is the usable cores, within a quota', { skip: process.platform !== 'linux' }, async () => {
  assert.ok(new ThreadPool().threads <= availableParallelism());
  const sizeUnder = async (quota) => {
    const { stdout } = await runScript(`
      import fs from 'node:fs';
      import os from 'node:os';
      const { ThreadPool } = await import('offthread');
      os.availableParallelism = () => 64;
      fs.readFileSync = (path) => (path.endsWith('cgroup') ? '0::/' : path.endsWith('cpu.max') ? '${quota} 100000' : '');
      console.log(new ThreadPool().threads);`);
    return Number(stdout);
  };
  assert.deepEqual(await Promise.all([200_000, 25_000, 'max'].map(sizeUnder)), [2, 1, 64]);
});

test('threads start on demand, up to the most', async (t) => {
  const { pool, mod } = poolFor(t, work, { threads: 2 });
  assert.equal(pool.stats().threads, 0);
  for (let call = 0; call < 5; call++) await mod.id();
  assert.equal(pool.stats().threads, 1);
  const gate = createGate();
  const tasks = range(6).map(() => mod.hold(gate));
  await arrived(gate, 2);
  open(gate);
  assert.equal(new Set(await Promise.all(tasks)).size, 2);
});

test('idle threads above the minimum retire, and the pool grows again', async (t) => {
  const { teardowns } = hooks();
  const { pool, mod } = poolFor(t, work, { threads: 2, minThreads: 1, idleTimeout: 10, setup });
  assert.equal(pool.stats().threads, 1);
  for (const round of [1, 2]) {
    const gate = createGate();
    const tasks = [mod.hold(gate), mod.hold(gate)];
    await arrived(gate, 2);
    open(gate);
    await Promise.all(tasks);
    await until(() => arrivals(teardowns) >= round && pool.stats().threads === 1);
  }
});

test('a timer that a call left behind keeps running, even past idleTimeout', async (t) => {
  const { pool, mod } = poolFor(t, work, { threads: 1, idleTimeout: 0 });
  const gate = createGate();
  await mod.markLater(gate);
  await arrived(gate);
  await until(() => pool.stats().threads === 0);
  assert.equal(await mod.add(1, 2), 3);
});

for (const concurrency of [1, 3]) {
  test(`a thread has at most ${concurrency} async calls in flight with that concurrency`, async (t) => {
    const { mod } = poolFor(t, work, { threads: 1, concurrency });
    const gate = createGate();
    const tasks = range(5).map(() => mod.holdAsync(gate));
    await arrived(gate, concurrency);
    assert.equal(await tasks[concurrency].wait({ timeout: 30 }), false);
    assert.deepEqual([arrivals(gate), tasks[concurrency].status], [concurrency, 'queued']);
    open(gate);
    await Promise.all(tasks);
  });
}

test('past maxQueue a call faults, and a canceled call frees its place', async (t) => {
  const { mod } = poolFor(t, work, { threads: 1, maxQueue: 2 });
  const gate = createGate();
  mod.hold(gate);
  await arrived(gate);
  const queued = [mod.add(1, 1), mod.add(2, 2)];
  await assert.rejects(mod.add(3, 3), QueueFullError);
  queued[0].cancel();
  const last = mod.add(4, 4);
  open(gate);
  assert.deepEqual([await queued[1], await last], [4, 8]);
});

for (const [maxQueue, producers] of [
  [2, 1],
  [2, 8],
  [0, 3],
]) {
  test(`${producers} producers that await room() stay within maxQueue ${maxQueue}`, async (t) => {
    const { pool, mod } = poolFor(t, work, { threads: 2, maxQueue });
    const tasks = [];
    const produce = async () => {
      while (tasks.length < 1000) {
        await pool.room();
        tasks.push(mod.echo(tasks.length));
        assert.ok(pool.stats().queued <= maxQueue);
      }
    };
    await Promise.all(range(producers).map(produce));
    assert.deepEqual(await Promise.all(tasks), range(tasks.length));
  });
}

test('higher priority starts first, and equal priorities in call order', async (t) => {
  const { mod } = poolFor(t, work, { threads: 1 });
  const [gate, turns] = [createGate(), createGate()];
  mod.hold(gate);
  await arrived(gate);
  const calls = range(3000).map((n) => ({ n, priority: [0, 5, -1, 0.5, undefined, Infinity][(n * 7) % 6] }));
  for (const call of calls) call.task = mod.mark.with({ priority: call.priority })(turns);
  open(gate);
  calls.sort((a, b) => (b.priority ?? 0) - (a.priority ?? 0) || a.n - b.n);
  assert.deepEqual(await Promise.all(calls.map(({ task }) => task)), range(3000));
});

test('setup runs once on each thread before its first call, and teardown once at the end', async (t) => {
  const { setups, teardowns } = hooks();
  const { pool, mod } = poolFor(t, setup, { threads: 2, setup });
  const first = mod.wasSetUp();
  await pool.warm();
  assert.deepEqual([await first, arrivals(setups), arrivals(teardowns)], [true, 2, 0]);
  await pool.close();
  assert.deepEqual([arrivals(setups), arrivals(teardowns)], [2, 2]);
});

test('a setup that always fails faults calls with its error, after a bounded number of threads', async (t) => {
  const { setups } = hooks('setup');
  const { pool, mod } = poolFor(t, work, { threads: 2, minThreads: 1, setup });
  if (!onProcesses) assert.throws(() => mod.add(1, 2).resultSync(), ModuleLoadError);
  await assert.rejects(pool.warm(), { message: /no database/ });
  for (let call = 0; call < 100; call++) assert.equal((await errorOf(mod.add(1, 2))).cause.message, 'no database');
  assert.ok(arrivals(setups) < 20, `${arrivals(setups)} threads were started`);
  await pool.close();
});

test('a teardown that fails makes close reject', async (t) => {
  hooks('teardown');
  const { pool } = poolFor(t, work, { threads: 1, setup });
  await pool.warm();
  await assert.rejects(pool.close(), { message: 'not flushed' });
});

test('recycleAfter.calls replaces a thread between calls, and none fails', async (t) => {
  const { teardowns } = hooks();
  const { pool, mod } = poolFor(t, work, { threads: 1, recycleAfter: { calls: 3 }, setup });
  const ids = await Promise.all(range(8).map(() => mod.id()));
  assert.deepEqual(
    ids.map((id) => [...new Set(ids)].indexOf(id)),
    [0, 0, 0, 1, 1, 1, 2, 2],
  );
  await pool.close();
  assert.equal(arrivals(teardowns), 3);
});

test('recycleAfter.calls holds for async calls that overlap', async (t) => {
  const { mod } = poolFor(t, work, { threads: 1, concurrency: 8, recycleAfter: { calls: 3 } });
  const gate = createGate();
  const tasks = range(6).map(() => mod.holdAsync(gate));
  await arrived(gate, 3);
  open(gate);
  const ids = await Promise.all(tasks);
  assert.deepEqual(
    ids.map((id) => [...new Set(ids)].indexOf(id)),
    [0, 0, 0, 1, 1, 1],
  );
});

test('recycleAfter.heapMb replaces a thread before it reaches its resourceLimits', async (t) => {
  const resourceLimits = { maxOldGenerationSizeMb: 100 };
  const { mod } = poolFor(t, work, { threads: 1, recycleAfter: { heapMb: 50 }, resourceLimits });
  const threads = new Set(await Promise.all(range(25).map(() => mod.retain(5)))).size;
  assert.ok(threads >= 3 && threads < 10, `${threads} threads`);
  if (!onProcesses) assert.equal((await mod.limits()).maxOldGenerationSizeMb, 100);
});

test(
  'a worker factory that throws faults the call with that error',
  threadsOnly('a worker factory is refused'),
  async (t) => {
    const cause = new Error('no workers today');
    const worker = () => {
      throw cause;
    };
    await assert.rejects(poolFor(t, work, { worker }).mod.add(1, 2), { name: 'ThreadCrashedError', cause });
  },
);
