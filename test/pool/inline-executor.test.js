import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { threadId } from 'node:worker_threads';
import { ClosedError, InlineExecutor, ModuleLoadError, out, progress, ref } from 'offthread';
import { arrivals, arrived, createGate, open, passAsync } from '../support/gate.js';
import { tempFile } from '../support/pools.js';

const calls = new URL('../live/fixtures/calls.js', import.meta.url);
const bind = (module = calls) => new InlineExecutor().bind(module);

test('calls run on the calling thread, awaited or blocking', async () => {
  assert.deepEqual([await bind().id(), bind().add(1, 2).resultSync()], [threadId, 3]);
});

test('values are copied and refused as on a pool', async () => {
  const [mod, value] = [bind(), { list: [1] }];
  const task = mod.echo(value);
  value.list.push(2);
  assert.deepEqual(await task, { list: [1] });
  await assert.rejects(mod.echo([[Symbol()]]), { name: 'SerializationError', message: /args\[0\]\[0\]\[0\]/ });
});

test('a call never throws: its task faults', async () => {
  await assert.rejects(bind().fail('boom'), { name: 'RangeError', message: 'boom' });
  await assert.rejects(bind().absent(), ModuleLoadError);
  await assert.rejects(bind(new URL('./missing.js', calls)).add(), ModuleLoadError);
  assert.throws(() => bind('./calls.js'), TypeError);
});

test('blocking on a call whose module is being imported never faults it', async (t) => {
  for (let turns = 0; turns < 10; turns++) {
    const file = `${tempFile(t)}.mjs`;
    writeFileSync(file, 'export const one = () => 1;');
    const task = bind(file).one();
    for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
    try {
      task.waitSync();
    } catch (error) {
      assert.equal(error.name, 'DeadlockError');
    }
    assert.equal(await task, 1);
  }
});

test('an object stands in for a module', () => {
  assert.equal(
    bind({ add: () => 'mocked' })
      .add(1, 2)
      .resultSync(),
    'mocked',
  );
});

test('live arguments and generators work', async () => {
  const [mod, count, result, seen] = [bind(), ref(1), out(), []];
  await mod.increment(count, result);
  await mod.report(
    progress((n) => seen.push(n)),
    2,
  );
  for await (const item of mod.double(mod.count(3))) seen.push(item);
  assert.deepEqual([count.value, result.value, seen], [2, 7, [1, 2, 0, 2, 4]]);
});

test('both kinds of cancellation work', async () => {
  const [mod, gate, controller] = [bind(), createGate(), new AbortController()];
  const tasks = [
    mod.sleepOn(controller.signal, gate),
    mod.sleepOn.with({ timeout: 200 })(new AbortController().signal, gate),
    mod.mark.with({ signal: AbortSignal.abort() })(gate),
  ];
  await arrived(gate);
  controller.abort();
  await Promise.all(tasks.map((task) => task.stopped));
  assert.deepEqual(
    tasks.map((task) => task.status),
    Array(3).fill('canceled'),
  );
  assert.ok(arrivals(gate) <= 2);
});

test('canceling a generator ends the loop that reads it', async () => {
  const closed = createGate();
  const task = bind().endless(createGate(), closed);
  await assert.rejects(
    async () => {
      for await (const item of task) assert.ok(item < 3 || (item === 3 && !task.cancel()));
    },
    { name: 'AbortError' },
  );
  assert.equal(arrivals(closed), 1);
});

test('a generator that is canceled between reads, or closed unread, stops', async () => {
  const closed = createGate();
  const [canceled, unread] = [bind().endless(createGate(), closed), bind().endless(createGate(), closed)];
  await (await canceled).next();
  canceled.cancel();
  await (await unread).return();
  await Promise.all([canceled.stopped, unread.stopped]);
  assert.equal(arrivals(closed), 1);
});

test('canceling a generator rejects a read that is stuck', async () => {
  const gate = createGate();
  const task = bind({
    async *stuck() {
      yield await passAsync(gate);
    },
  }).stuck();
  const read = (await task).next();
  await arrived(gate);
  task.cancel();
  await assert.rejects(read, { name: 'AbortError' });
  open(gate);
  await task.stopped;
});

test('JSON.stringify makes no call on a bound module', () => {
  assert.equal(JSON.stringify({ mod: bind() }), '{"mod":{}}');
  assert.equal(bind().toJSON, undefined);
});

test('blocking on an async function is a DeadlockError, and close waits for it', async () => {
  const [executor, gate] = [new InlineExecutor(), createGate()];
  const mod = executor.bind(calls);
  const task = mod.holdAsync(gate);
  assert.throws(() => task.resultSync(), { name: 'DeadlockError' });
  const closing = executor[Symbol.asyncDispose]();
  await assert.rejects(mod.add(1, 2), ClosedError);
  open(gate);
  await closing;
  assert.equal(task.status, 'succeeded');
});
