// A result that has arrived counts as finished, though the caller decodes it a slice at a time.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { arrivedSync, createGate } from '../support/gate.js';
import { needsSharedMemory, neverYields, poolFor } from '../support/pools.js';

const large = new URL('./fixtures/large.js', import.meta.url);
const ROWS = 100_000;

test('a thread can block on a large result of its own nested call', needsSharedMemory, async (t) => {
  const { mod } = poolFor(t, large, { threads: 1 });
  assert.equal(await mod.countNestedRows(ROWS), ROWS);
});

test('a close that times out keeps a large result that came in time', neverYields, async (t) => {
  const { pool, mod } = poolFor(t, large, { threads: 1 });
  const sent = createGate();
  const task = mod.rowsThenArrive(ROWS, sent);
  arrivedSync(sent);
  const [rows] = await Promise.all([task, pool.close({ timeout: 0 })]);
  assert.equal(rows.length, ROWS);
});

test('a large result that has arrived takes no place in the queue', neverYields, async (t) => {
  const { mod } = poolFor(t, large, { threads: 1, maxQueue: 0 });
  const sent = createGate();
  const first = mod.rowsThenArrive(ROWS, sent);
  arrivedSync(sent);
  assert.equal((await mod.rows(1)).length, 1);
  assert.equal((await first).length, ROWS);
});
