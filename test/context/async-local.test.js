import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { AsyncLocal, InlineExecutor, ThreadPool } from 'offthread';
import { storage } from './fixtures/locals.js';

const url = new URL('./fixtures/locals.js', import.meta.url);
const pool = new ThreadPool({ threads: 1 });
after(() => pool.close());
const locals = pool.bind(url);
const local = new AsyncLocal('user');

test('an adopted storage flows, from the first call on', async () => {
  assert.deepEqual(await storage.run({ id: 1 }, () => locals.readStorage()), { id: 1 });
  assert.equal(await locals.readStorage(), undefined);
});

test('local.flows-to-thread', async () => {
  assert.deepEqual(await local.run('a', () => Promise.all([locals.read(), locals.readLater()])), ['a', 'a']);
});

test('local.captured-at-call', async () => {
  pool.pause();
  const task = local.run('a', () => locals.read());
  assert.equal(await local.run('b', () => (pool.resume(), task)), 'a');
});

test('local.child-write-stays', async () => {
  await local.run('a', async () => assert.deepEqual([await locals.write('b'), local.value], ['b', 'a']));
});

test('local.suppressed', async () => {
  for (const bound of [locals, new InlineExecutor().bind(url)]) {
    const [task, here] = local.run('a', () => AsyncLocal.suppressFlow(() => [bound.read(), local.value]));
    assert.deepEqual([await task, here], [undefined, 'a']);
  }
});

test('a value reaches nested calls, and never the next call', async () => {
  assert.deepEqual(await Promise.all([local.run('a', () => locals.readNested()), locals.read()]), ['a', undefined]);
});

test('a callback runs in the context of whoever passed it', () => {
  const task = local.run('passer', () => locals.callBackInside('thread', () => local.value));
  assert.equal(
    local.run('blocker', () => task.resultSync()),
    'passer',
  );
});

test('calls that overlap on one thread each keep their own value', async () => {
  const overlapping = new ThreadPool({ threads: 1, concurrency: 8 });
  const names = [...'abcdefgh'];
  assert.deepEqual(
    await Promise.all(names.map((name) => local.run(name, () => overlapping.bind(url).readLater()))),
    names,
  );
  await overlapping.close();
});

test('a value that cannot cross faults the call', async () => {
  await assert.rejects(
    local.run(new WeakMap(), () => locals.read()),
    { code: 'ERR_SERIALIZATION' },
  );
});

test('a variable needs a name', () => {
  assert.throws(() => new AsyncLocal(), /needs a name/);
  assert.throws(() => AsyncLocal.from('x', {}), /AsyncLocalStorage/);
});
