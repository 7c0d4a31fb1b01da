import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ActorSystem, constant, Mutex, observer, transfer } from 'offthread';
import { errorOf, range } from '../support/pools.js';
import { processesFor } from './support.js';

const REFUSED = /^NotSupportedError: .*cannot cross processes/;

test('values of every size cross both ways, however the pipe cuts them', async (t) => {
  const { work } = processesFor(t);
  const sizes = [...range(40).map((n) => 65_480 + n), 0, 1, 300_000, 5, 9_000_001, 7];
  const values = sizes.map((size) => Buffer.alloc(size, `${size}`));
  values.push(
    '\ud800é線'.repeat(100_000),
    range(50_000).map((id) => ({ id, name: `row ${id}` })),
  );
  assert.deepEqual(await Promise.all(values.map((value) => work.echo(value))), values);
});

test('a large transferred buffer is detached, and arrives', async (t) => {
  const bytes = new Uint8Array(1_000_000).fill(3);
  const task = processesFor(t).work.echo(transfer(bytes));
  assert.equal(bytes.length, 0);
  assert.deepEqual(await task, new Uint8Array(1_000_000).fill(3));
});

test('a constant is one frozen object in every call, and comes back', async (t) => {
  const { work } = processesFor(t);
  const table = constant({ inner: constant(range(30_000)) });
  assert.deepEqual(await Promise.all(range(3).map(() => work.isFirst(table))), [true, true, true]);
  assert.deepEqual(await work.echo(table), table);
});

test('an observer is called after its call has ended', async (t) => {
  const { work } = processesFor(t, { minProcesses: 1 });
  const alive = setInterval(() => {}, 1000);
  t.after(() => clearInterval(alive));
  assert.equal(await new Promise((resolve) => work.subscribe(observer(resolve))), 'later');
});

test('what cannot leave a process is refused by its path, and nothing is detached', async (t) => {
  const { work } = processesFor(t);
  const system = new ActorSystem();
  t.after(() => system.close());
  const { port1 } = new MessageChannel();
  const bytes = new Uint8Array(100_000);
  const shared = new SharedArrayBuffer(4);
  const actor = system.bind(new URL('../browser/fixtures/work.js', import.meta.url)).Counter.get(1);
  const constants = [{ shared }, { actor }, [constant({ actor })]].map(constant);
  for (const thing of [shared, new Mutex(), new Blob(['a']), port1, actor, ...constants]) {
    const error = await errorOf(work.echo(transfer({ bytes, thing }, [bytes.buffer])));
    assert.match(String(error), REFUSED);
    assert.match(error.message, /^args\[0\]\.thing/);
  }
  assert.equal(bytes.length, 100_000);
  assert.match(String(await errorOf(work.echo(transfer(port1)))), REFUSED);
  assert.match(String(await errorOf(work.sharedMemory())), REFUSED);
  assert.match(String(await errorOf(work.callBack(() => shared))), REFUSED);
  assert.equal(await work.add(1, 2), 3);
});

test('blocking on a task is refused, and the task goes on', async (t) => {
  const task = processesFor(t).work.add(1, 2);
  assert.throws(() => task.resultSync(), { name: 'NotSupportedError', message: /Await it/ });
  assert.equal(await task, 3);
  assert.equal(task.resultSync(), 3);
});

test('a long frame is not overwritten by the next, while its call waits or its result is decoded in slices', async (t) => {
  const { work } = processesFor(t, { concurrency: 4 });
  const values = range(8).map((seed) => range(20_000).map((id) => ({ id, name: `row ${id} of ${seed}` })));
  assert.deepEqual(await Promise.all(values.map((value) => work.echo(value))), values);
});
