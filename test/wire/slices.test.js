import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ThreadPool } from 'offthread';
import { errorOf } from '../support/pools.js';
import { Marker, rows } from './fixtures/large.js';

const LENGTH = 20_000;

function open(t, options) {
  const pool = new ThreadPool({ threads: 1, ...options });
  t.after(() => pool.close());
  return { pool, work: pool.bind(new URL('fixtures/large.js', import.meta.url)) };
}

/** Resolves on the turn after the first marker of a result has been decoded. Counts the markers. */
function midway() {
  const progress = { markers: 0 };
  return new Promise(
    (resolve) => (Marker.onDecode = () => ++progress.markers === 1 && setImmediate(resolve, progress)),
  );
}

test('the event loop turns while a large result is decoded', async (t) => {
  const { work } = open(t);
  const task = work.marked(LENGTH);
  assert.equal((await midway()).markers, 1);
  assert.deepEqual((await task)[1], rows(LENGTH));
});

test('a caller that wakes from a long sleep decodes one slice, not two, before its event loop turns', async (t) => {
  const { work } = open(t);
  for (let round = 0; round < 10; round++) {
    const task = work.closelyMarked(LENGTH);
    assert.equal((await midway()).markers, 1);
    await task;
  }
});

test('outcomes from one thread settle in order, whatever their size', async (t) => {
  const { work } = open(t);
  const order = [];
  const tasks = [work.marked(LENGTH), work.echo(1), work.rows(LENGTH), work.rows(-1n), work.echo(2), work.exit()];
  await Promise.all(tasks.map((task, index) => task.catch(() => {}).then(() => order.push(index))));
  assert.deepEqual(order, [0, 1, 2, 3, 4, 5]);
});

test('a poll or a blocking wait finishes the result at once', async (t) => {
  const { work } = open(t);
  const ways = [(task) => assert.equal(task.status, 'succeeded')];
  if (process.env.OFFTHREAD_TRANSPORT !== 'messages') ways.push((task) => assert.ok(task.waitSync()));
  for (const finish of ways) {
    const task = work.marked(LENGTH);
    const progress = await midway();
    finish(task);
    assert.equal(progress.markers, 2);
    assert.deepEqual((await task)[1], rows(LENGTH));
  }
});

test('a cancel in the middle drops the rest, and the calls behind it go on', async (t) => {
  const { pool, work } = open(t);
  const controller = new AbortController();
  const [task, next] = [work.marked.with({ signal: controller.signal })(LENGTH), work.rows(LENGTH)];
  const progress = await midway();
  controller.abort('enough');
  assert.equal(await errorOf(task), 'enough');
  assert.deepEqual(await next, rows(LENGTH));
  assert.equal(progress.markers, 1);
  await pool.idle();
});

test('a result that has arrived outlives its thread and its pool', async (t) => {
  const { pool, work } = open(t);
  const [task, crash] = [work.marked(LENGTH), errorOf(work.exit())];
  await midway();
  await pool.close();
  assert.deepEqual((await task)[1], rows(LENGTH));
  assert.equal((await crash).name, 'ThreadCrashedError');
});

test('a decode that throws in a later slice faults that task alone', async (t) => {
  const { work } = open(t);
  const [task, next] = [work.marked(LENGTH), work.echo(1)];
  await midway();
  Marker.onDecode = () => assert.fail('bad marker');
  assert.match((await errorOf(task)).message, /^result\[2\] is an instance of Marker, whose decode threw: bad marker/);
  assert.equal(await next, 1);
  Marker.onDecode = undefined;
});

test('many large results in flight do not share memory', async (t) => {
  const { work } = open(t, { threads: 2 });
  const results = await Promise.all(Array.from({ length: 24 }, (_, tag) => work.rows(9000, tag)));
  results.forEach((result, tag) => assert.deepEqual(result, rows(9000, tag)));
});

test("a generator's large return value arrives", async (t) => {
  const generator = await open(t).work.returning(LENGTH);
  await generator.next();
  assert.deepEqual(await generator.next(), { done: true, value: rows(LENGTH) });
});

test('long strings and buffers are exact on each side of every size at which they travel differently', async (t) => {
  const { work } = open(t);
  for (const size of [65_536, 65_537, 131_000, 131_080, 2 ** 24 + 1]) {
    const value = ['é'.repeat(size), Buffer.alloc(size, 'abc'), 1, '€'.repeat(size >> 1), new Uint8Array(size).fill(9)];
    assert.deepEqual(await work.echo(value), value);
  }
});
