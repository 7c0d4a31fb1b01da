import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { existsSync } from 'node:fs';
import { test } from 'node:test';
import { ClosedError, OffthreadError, ThreadCrashedError, ThreadPool } from 'offthread';
import { arrivals, arrived, createGate, onProcesses, open, until } from '../support/gate.js';
import { blocksOnTask, errorOf, poolFor, range, tempFile } from '../support/pools.js';

const work = new URL('./fixtures/work.js', import.meta.url);

const deaths = {
  exit: { exitCode: 0 },
  throwFromTimer: { name: 'SyntaxError', message: 'from a timer' },
  rejectUnhandled: { name: 'SyntaxError', message: 'unhandled' },
  fillHeap: onProcesses ? { signal: 'SIGABRT' } : { code: 'ERR_WORKER_OUT_OF_MEMORY' },
};
const waits = { awaited: (task) => task, blocking: async (task) => task.resultSync() };
for (const [name, cause] of Object.entries(deaths)) {
  for (const [how, wait] of Object.entries(waits)) {
    test(
      `a thread's death costs only its own call, which faults with the cause (${name}, ${how})`,
      how === 'blocking' ? blocksOnTask : {},
      async (t) => {
        const { pool, mod } = poolFor(t, work, { threads: 1, resourceLimits: { maxOldGenerationSizeMb: 64 } });
        const gate = createGate();
        const doomed = mod[name](gate);
        const queued = range(3).map((n) => mod.echo(n));
        open(gate);
        const outcomes = Promise.all([errorOf(wait(doomed)), ...queued.map(wait)]);
        const [error, ...values] = await outcomes;
        assert.ok(error instanceof ThreadCrashedError && error instanceof OffthreadError);
        await assert.rejects(Promise.reject(error.cause), cause);
        assert.deepEqual([values, pool.stats().crashes], [[0, 1, 2], 1]);
      },
    );
  }
}

test('a thread that dies while idle costs no call', async (t) => {
  const { pool, mod } = poolFor(t, work, { threads: 1 });
  await pool.run(() => void setTimeout(() => process.exit(1)));
  await until(() => pool.stats().crashes === 1);
  assert.equal(await mod.add(1, 2), 3);
});

test('pause starts no more calls, lets running ones finish, and resume starts the rest', async (t) => {
  const { pool, mod } = poolFor(t, work, { threads: 2 });
  const [gate, marks] = [createGate(), createGate()];
  const running = mod.hold(gate);
  await arrived(gate);
  pool.pause();
  const queued = mod.mark(marks);
  open(gate);
  await running;
  assert.equal(await queued.wait({ timeout: 30 }), false);
  assert.deepEqual([queued.status, arrivals(marks), pool.stats().queued], ['queued', 0, 1]);
  pool.resume();
  assert.equal(await queued, 0);
});

test('idle resolves when nothing is queued or running, and at once on a new pool', async (t) => {
  const { pool, mod } = poolFor(t, work, { threads: 2 });
  await pool.idle();
  const tasks = range(100).map(() => mod.sleep(0.1));
  await pool.idle();
  assert.ok(tasks.every((task) => task.isCompleted));
});

test('close finishes running and queued calls, even when paused, and refuses new ones', async (t) => {
  const { pool, mod } = poolFor(t, work, { threads: 1 });
  const gate = createGate();
  const tasks = [mod.hold(gate), mod.add(1, 1), mod.add(2, 2)];
  await arrived(gate);
  pool.pause();
  const closing = [pool.close(), pool[Symbol.asyncDispose]()];
  await assert.rejects(mod.add(3, 3), ClosedError);
  await assert.rejects(pool.warm(), ClosedError);
  open(gate);
  await Promise.all(closing);
  assert.deepEqual(
    tasks.map((task) => task.status),
    ['succeeded', 'succeeded', 'succeeded'],
  );
  assert.equal(pool.stats().threads, 0);
  await Promise.all([pool.close(), pool.idle(), pool.room()]);
});

test('close works on a pool that never ran, on one still starting, and through a crash', async (t) => {
  await new ThreadPool().close();
  await new ThreadPool({ minThreads: 2 }).close();
  const { pool, mod } = poolFor(t, work, { threads: 1 });
  const tasks = [errorOf(mod.exit()), mod.add(1, 2)];
  await pool.close();
  assert.equal(await tasks[1], 3);
  await assert.rejects(pool.close({ timeout: -1 }), { name: 'RangeError', message: /timeout/ });
});

test('close cancels what is left at its timeout, without waiting for a native call', async (t) => {
  const { pool, mod } = poolFor(t, work, { threads: 1 });
  const [file, marks] = [tempFile(t), createGate()];
  const tasks = [mod.stuck(file), mod.mark(marks)];
  await until(() => existsSync(file));
  let hasStopped = false;
  void tasks[0].stopped.then(() => (hasStopped = true));
  await pool.close({ timeout: 20 });
  for (const task of tasks) assert.ok((await errorOf(task)) instanceof ClosedError);
  assert.deepEqual([tasks[0].status, hasStopped, arrivals(marks)], ['canceled', false, 0]);
});

test('ThreadPool.current is one shared pool, and a new one once that is closed', async () => {
  const first = ThreadPool.current;
  assert.equal(ThreadPool.current, first);
  await first.close();
  assert.equal(await ThreadPool.current.run(() => 1), 1);
});

test('stats gives the queue, the busy threads, the outcomes and the times', async (t) => {
  const { pool, mod } = poolFor(t, work, { threads: 1 });
  assert.deepEqual(pool.stats().runTime, { p50: 0, p90: 0, p99: 0, max: 0 });
  const gate = createGate();
  const tasks = [mod.hold(gate), mod.sleep(20), mod.fail('no').settled(), mod.add(1, 2)];
  await arrived(gate);
  const { threads, busy, running, queued } = pool.stats();
  assert.deepEqual({ threads, busy, running, queued }, { threads: 1, busy: 1, running: 1, queued: 3 });
  tasks[3].cancel();
  open(gate);
  await pool.idle();
  const { waitTime, runTime, ...counts } = pool.stats();
  const outcomes = { succeeded: 2, faulted: 1, canceled: 1, crashes: 0 };
  assert.deepEqual(counts, { threads: 1, busy: 0, running: 0, queued: 0, ...outcomes });
  for (const { p50, p90, p99, max } of [waitTime, runTime])
    assert.ok(p50 <= p90 && p90 <= p99 && p99 <= max && max >= 19);
});

test('calls and threads are announced on diagnostics channels', async (t) => {
  const events = {};
  for (const name of ['call:start', 'call:end', 'thread:start', 'thread:end']) {
    events[name] = [];
    const listener = (event) => events[name].push(event);
    subscribe(`offthread:${name}`, listener);
    t.after(() => unsubscribe(`offthread:${name}`, listener));
  }
  const { pool, mod } = poolFor(t, work, { threads: 1 });
  const first = await mod.id();
  const error = await errorOf(mod.exit());
  const second = await mod.id();
  await pool.close();
  const pick = (name, ...keys) => events[name].map((event) => keys.map((key) => event[key]));
  assert.deepEqual(
    pick('call:start', 'pool', 'id', 'module', 'name'),
    pick('call:end', 'pool', 'id', 'module', 'name'),
  );
  assert.deepEqual(pick('call:end', 'name', 'status', 'error'), [
    ['id', 'succeeded', undefined],
    ['exit', 'faulted', error],
    ['id', 'succeeded', undefined],
  ]);
  assert.ok(events['call:end'][0].waitTime > 0 && events['call:end'][0].runTime >= 0);
  assert.deepEqual(pick('thread:start', 'threadId').flat(), [first, second]);
  const ends = pick('thread:end', 'threadId', 'reason').filter(([id]) => id >= first);
  assert.deepEqual(ends, [
    [first, 'crashed'],
    [second, 'retired'],
  ]);
  await poolFor(t, work).mod.id();
  assert.equal(new Set(pick('call:start', 'pool', 'id').map(String)).size, 4);
});
