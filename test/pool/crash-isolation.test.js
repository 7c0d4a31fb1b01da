import assert from 'node:assert/strict';
import { test } from 'node:test';
import { poolFor, range } from '../support/pools.js';

const WORK = new URL('../limits/fixtures/work.js', import.meta.url);
const POISON = new URL('../../soak/poison.js', import.meta.url);

const outcomes = (tasks) => Promise.all(tasks.map((task) => task.catch((error) => error.code)));

test('a call that shares a loading thread outlives any number of crashes ahead of it', async (t) => {
  const { mod } = poolFor(t, WORK, { threads: 1, concurrency: 8 });
  const tasks = [...range(4).map(() => mod.exit()), mod.echo('alive')];
  assert.deepEqual(await outcomes(tasks), [...range(4).map(() => 'ERR_THREAD_CRASHED'), 'alive']);
});

test("a module that ends its thread costs no other module's calls", async (t) => {
  const { pool, mod } = poolFor(t, WORK, { threads: 1, concurrency: 8 });
  const tasks = [mod.echo(1), pool.bind(POISON).anything(), mod.echo(2)];
  assert.deepEqual(await outcomes(tasks), [1, 'ERR_THREAD_CRASHED', 2]);
});

test('a call whose module ends each thread that loads it is told that it never started', async (t) => {
  const { pool } = poolFor(t, WORK, { threads: 1 });
  const { error } = await pool.bind(POISON).anything().settled();
  assert.equal(error.name, 'ThreadCrashedError');
  assert.match(error.message, /never started.*module.*exited with code/);
  assert.match(error.cause.message, /^it exited with code/);
});

test('a death finds its call wherever it stood in a long queue', async (t) => {
  const { pool, mod } = poolFor(t, WORK, { threads: 1 });
  pool.pause();
  const isFatal = (index) => index === 2000 || index === 4999;
  const tasks = range(5000).map((index) => (isFatal(index) ? mod.exit() : mod.echo(index)));
  tasks.push(mod.exit.with({ priority: 1 })());
  assert.equal(pool.stats().busy, 0);
  pool.resume();
  const expected = range(5001).map((index) => (isFatal(index) || index === 5000 ? 'ERR_THREAD_CRASHED' : index));
  assert.deepEqual(await outcomes(tasks), expected);
});
