// The limits in docs/reliability.md that no feature's own tests reach.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ActorSystem, QueueFullError, SerializationError, ThreadPool } from 'offthread';
import { tsImport } from 'tsx/esm/api';
import { errorOf, poolFor, range } from '../support/pools.js';

const WORK = new URL('./fixtures/work.js', import.meta.url);

test('a value that is too large or too deep faults before its call returns, and starts no thread', async (t) => {
  const { pool, mod } = poolFor(t, WORK);
  const deep = range(100_001).reduce((inner) => [inner], []);
  for (const [value, limit] of [
    [new ArrayBuffer(2 ** 30 + 1), /GiB/],
    [deep, /100,?000/],
  ]) {
    const task = mod.echo(value);
    assert.equal(task.status, 'faulted');
    const error = await errorOf(task);
    assert.ok(error instanceof SerializationError);
    assert.match(error.message, limit);
  }
  assert.equal(pool.stats().threads, 0);
});

test('a result that is too large faults its task, and the thread goes on', async (t) => {
  const { pool, mod } = poolFor(t, WORK, { threads: 1 });
  await assert.rejects(
    pool.run(() => new ArrayBuffer(2 ** 30 + 1)),
    SerializationError,
  );
  assert.equal(await mod.echo(1), 1);
  assert.equal(pool.stats().crashes, 0);
});

test('maxQueue bounds the nested calls of a thread too', async (t) => {
  const { pool, mod } = poolFor(t, WORK, { threads: 1, maxQueue: 100 });
  assert.equal(await mod.fanOut(100), 100);
  await assert.rejects(mod.fanOut(200), QueueFullError);
  await pool.idle();
  assert.equal(pool.stats().crashes, 0);
});

test('more than 512 threads are refused by name', () => {
  for (const Executor of [ThreadPool, ActorSystem]) {
    assert.equal(new Executor({ threads: 512 }).threads, 512);
    assert.throws(() => new Executor({ threads: 513 }), { name: 'RangeError', message: /threads.*512/ });
  }
});

test('all pools together get 1,022 threads, and a place is free again when its thread has ended', async () => {
  const { ThreadTable } = await tsImport('../../src/transport/thread-table.ts', import.meta.url);
  const table = new ThreadTable();
  const owner = table.register(0);
  const threads = range(1022).map(() => table.register(owner));
  assert.throws(() => table.register(owner), /at most 1022 threads/);
  table.deregister(threads[500]);
  assert.ok(table.isAlive(table.register(owner)));
});

test('finding the calls that threads have does not walk the queue', async () => {
  const { QueueWriter } = await tsImport('../../src/transport/queue-writer.ts', import.meta.url);
  const queue = new QueueWriter(() => {});
  let looks = 0;
  const add = (id, priority = 0) => {
    let allocator;
    const entry = { id, priority, number: 0, finalState: 0 };
    Object.defineProperty(entry, 'allocator', {
      get: () => (looks++, allocator),
      set(to) {
        allocator = to;
      },
    });
    queue.push(entry, 1, 0, { words: new Int32Array(2), length: 8 });
    return entry;
  };
  const claim = ({ allocator, number }) => assert.ok(allocator.segment.transitionToClaimed(number, 7));
  const claimedIds = () => new Set(queue.claimed().map(({ id }) => id));

  const old = add(0);
  claim(old);
  old.allocator.segment.transitionToStarted(old.number, 7);
  for (let id = 1; id < 100_000; id++) queue.release(add(id));
  const [first, ...rest] = range(10_000).map((n) => add(100_000 + n));
  const urgent = add(200_000, 1);
  assert.deepEqual(claimedIds(), new Set([0]));
  for (const entry of [first, rest[20], urgent]) claim(entry);
  looks = 0;
  assert.deepEqual(claimedIds(), new Set([0, first.id, rest[20].id, urgent.id]));
  assert.ok(looks < 500, `${looks} looks`);
  queue.release(old);
  assert.equal(claimedIds().size, 3);
});

test('any number of reads may wait on one generator, and are answered in order', async (t) => {
  const { mod } = poolFor(t, WORK);
  const items = await mod.count(5000);
  const steps = await Promise.all(range(5002).map(() => items.next()));
  assert.deepEqual(
    steps.map(({ value, done }) => (done ? 'done' : value)),
    [...range(5000), 'done', 'done'],
  );
});
