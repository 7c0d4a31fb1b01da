import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { Parallel } from 'offthread';
import { runScript } from '../support/child.js';
import { arrivals, arrived, createGate, open, until } from '../support/gate.js';
import { blocksOnTask, errorOf, needsSharedMemory, poolFor, range } from '../support/pools.js';

const controls = new URL('./fixtures/controls.js', import.meta.url);
const longRunning = { longRunning: true };

function eventsOf(t, name) {
  const events = [];
  const listener = (event) => events.push(event);
  subscribe(name, listener);
  t.after(() => unsubscribe(name, listener));
  return events;
}

test('each long-running call has a thread beyond threads and maxQueue, which ends with it', async (t) => {
  const ends = eventsOf(t, 'offthread:thread:end');
  const { pool, mod } = poolFor(t, controls, { threads: 1, maxQueue: 0 });
  const gate = createGate();
  const loops = range(4).map(() => mod.hold.with(longRunning)(gate));
  await arrived(gate, 4);
  const { threads, running, queued } = pool.stats();
  assert.deepEqual({ threads, running, queued }, { threads: 0, running: 4, queued: 0 });
  const plain = await mod.id();
  open(gate);
  const own = await Promise.all(loops);
  assert.equal(new Set([plain, ...own]).size, 5);
  await until(() => own.every((id) => ends.some(({ threadId, reason }) => threadId === id && reason === 'retired')));
});

test('its thread runs setup, and no other call while the function awaits', async (t) => {
  const options = { threads: 1, concurrency: 4, setup: controls, setupArgs: ['x'] };
  const { mod } = poolFor(t, controls, options);
  const gate = createGate();
  const loop = mod.holdAsync.with(longRunning)(gate);
  await arrived(gate);
  const others = await Promise.all(range(100).map(() => mod.id()));
  open(gate);
  assert.ok(!others.includes(await loop));
  assert.deepEqual(await mod.setupArgs.with(longRunning)(), ['x']);
});

test('a crash or a cancellation costs only that call', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 1, grace: 0 });
  const before = await mod.id();
  await assert.rejects(mod.exit.with(longRunning)(), { name: 'ThreadCrashedError' });
  const gate = createGate();
  const loop = mod.spin.with(longRunning)(gate);
  await arrived(gate);
  loop.cancel();
  await pool.idle();
  assert.equal(await mod.id(), before);
});

test('it faults if its thread cannot start', async (t) => {
  const setup = new URL('./fixtures/fails-on-one.js', import.meta.url);
  const failing = poolFor(t, controls, { setup, env: { INDEX: 1 } }).mod;
  await assert.rejects(failing.id.with(longRunning)(), /setup failed: no database/);
  const refusing = poolFor(t, controls, { env: () => assert.fail('no room') }).mod;
  await assert.rejects(refusing.id.with(longRunning)(), /could not be started: no room/);
});

test('a pause holds it, and past 256 at once the next is refused', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 1 });
  const gate = createGate();
  pool.pause();
  const [kept, ...others] = range(256).map(() => mod.mark.with(longRunning)(gate));
  await assert.rejects(mod.id.with(longRunning)(), { name: 'QueueFullError', message: /at most 256 long-running/ });
  for (const task of others) task.cancel();
  assert.equal(arrivals(gate), 0);
  pool.resume();
  assert.equal(await kept, 0);
});

test('close waits for it, until its timeout', async (t) => {
  const { pool, mod } = poolFor(t, controls, { threads: 1 });
  const [gate, never] = [createGate(), createGate()];
  const ending = mod.hold.with(longRunning)(gate);
  const endless = errorOf(mod.spin.with(longRunning)(never));
  const closed = pool.close();
  open(gate);
  await Promise.all([ending, arrived(never)]);
  await Promise.all([closed, pool.close({ timeout: 0 })]);
  assert.equal((await endless).name, 'ClosedError');
});

test('generators, nested calls and Parallel work', async (t) => {
  const { mod } = poolFor(t, controls, { threads: 1 });
  const items = [];
  for await (const item of mod.count.with(longRunning)(3)) items.push(item);
  assert.deepEqual(items, [0, 1, 2]);
  assert.equal(await mod.nested.with(longRunning)({}), 3);
  await assert.rejects(mod.nested(longRunning), { name: 'InvalidOperationError', message: /cannot have longRunning/ });
  const gate = createGate();
  const loops = Parallel.map([gate, gate, gate], mod.hold.with(longRunning));
  await arrived(gate, 3);
  open(gate);
  assert.equal(new Set(await loops).size, 3);
});

test('its blocked thread is not taken for one of the pool’s in a deadlock', blocksOnTask, async (t) => {
  const { mod } = poolFor(t, controls, { threads: 1 });
  assert.equal(await mod.callAsync.with(longRunning)(() => mod.add(1, 2)), 3);
  assert.equal(await mod.call.with(longRunning)(() => mod.add(1, 2).resultSync()), 3);
  assert.equal(await mod.nestedBlocking.with(longRunning)(), 3);
});

test('events name their pool and thread', async (t) => {
  const [starts, calls, ends] = ['thread:start', 'call:end', 'thread:end'].map((name) =>
    eventsOf(t, `offthread:${name}`),
  );
  const pools = range(2).map(() => poolFor(t, controls, { threads: 1 }));
  const ids = [await pools[0].mod.id(), await pools[1].mod.id(), await pools[1].mod.id.with(longRunning)()];
  await errorOf(pools[0].mod.exit());
  await Promise.all(pools.map(({ pool }) => pool.close()));
  const { pool } = calls[0];
  const expected = [
    [pool, ids[0], 0],
    [pool + 1, ids[1], 0],
    [pool + 1, ids[2], 512],
  ];
  const named = (events) =>
    ids
      .map((id) => events.find(({ threadId }) => threadId === id))
      .map(({ pool, threadId, index }) => [pool, threadId, index]);
  for (const events of [starts, calls, ends]) assert.deepEqual(named(events), expected);
  assert.deepEqual([calls[3].status, calls[3].threadId], ['faulted', ids[0]]);
});

test('a callback that awaits a long-running call is no deadlock, so the queue waits', needsSharedMemory, async () => {
  const { stdout } = await runScript(`
    import { createPool } from './test/support/pools.js';
    const work = createPool({ threads: 1 }).bind(new URL('test/pool/fixtures/work.js', import.meta.url));
    // Twice as long as it takes to prove a deadlock.
    work.callAsync(() => work.sleep.with({ longRunning: true })(2000)).then(() => console.log('outer'));
    work.add(1, 2).then(() => console.log('queued'));
  `);
  assert.equal(stdout, 'outer\nqueued\n');
});
