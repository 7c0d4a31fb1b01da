import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { ActorSystem, ThreadPool } from 'offthread';

// As a plugin's code leaves it under a dev server.
const listeners = new Set();
globalThis[Symbol.for('offthread.reload')] = { listeners };

async function reload() {
  let onEnd;
  const ended = new Promise((resolve) => subscribe('offthread:thread:end', (onEnd = resolve)));
  const keepAlive = setInterval(() => {}, 1000);
  listeners.forEach((listener) => listener());
  await ended;
  clearInterval(keepAlive);
  unsubscribe('offthread:thread:end', onEnd);
}

test("a reload ends a pool's threads in spite of minThreads, and the next call brings them back", async (t) => {
  const pool = new ThreadPool({ threads: 1, minThreads: 1, setup: () => import('./fixtures/elsewhere/imported.js') });
  t.after(() => pool.close());
  const count = () => pool.run(() => (globalThis.calls = (globalThis.calls ?? 0) + 1));
  assert.deepEqual([await count(), await count()], [1, 2]);
  await reload();
  assert.equal(pool.stats().threads, 0);
  assert.equal(await count(), 1);
  await pool.close();
  assert.equal(listeners.size, 0);
});

test("a reload ends an actor system's threads, and the next call builds the actor anew", async (t) => {
  const system = new ActorSystem({ threads: 1 });
  t.after(() => system.close());
  const counter = system.bind(() => import('./fixtures/elsewhere/imported.js')).Counter.get('a');
  assert.deepEqual([await counter.next(), await counter.next()], [1, 2]);
  await reload();
  assert.equal(await counter.next(), 1);
});

test('a pool with minThreads closes after a reload, though a queued call starts a thread', async () => {
  const pool = new ThreadPool({ threads: 1, minThreads: 1 });
  await pool.warm();
  pool.pause();
  await reload();
  const task = pool.run(() => 1);
  let started = 0;
  const onStart = () => ++started > 1 && pool.close({ timeout: 0 });
  subscribe('offthread:thread:start', onStart);
  await pool.close();
  unsubscribe('offthread:thread:start', onStart);
  assert.deepEqual([await task, started], [1, 1]);
});
