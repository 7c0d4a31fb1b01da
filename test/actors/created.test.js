import assert from 'node:assert/strict';
import { test } from 'node:test';
import {
  ActorSystem,
  AsyncLocal,
  ClosedError,
  ModuleLoadError,
  observer,
  post,
  QueueFullError,
  SerializationError,
  ThreadCrashedError,
} from 'offthread';
import { delegate } from 'offthread/classic';
import { until } from '../support/gate.js';
import { fixture, openPool } from './support.js';

const hasSharedMemory = process.env.OFFTHREAD_TRANSPORT !== 'messages';

function open(t, options) {
  const system = new ActorSystem({ threads: 2, ...options });
  t.after(() => system.close({ timeout: 1000 }).catch(() => {}));
  const { Device, Resource, Missing } = system.bind(fixture('devices'));
  const events = [];
  return { system, Device, Resource, Missing, events, onEvent: observer((event) => events.push(event)) };
}

test('each create builds a new instance with its arguments and context, on each thread in turn', async (t) => {
  const { Device } = open(t);
  const [a, b] = new AsyncLocal('user').run('ada', () => [Device.create('same'), Device.create('same')]);
  assert.deepEqual(await Promise.all([a.add(2), a.add(3), b.add(), Device.get('same').add(7)]), [2, 5, 1, 7]);
  const [first, second] = await Promise.all([a.describe(), b.describe()]);
  assert.deepEqual([first.name, first.builtBy], ['same', 'ada']);
  assert.notEqual(first.threadId, second.threadId);
  assert.match(String(a), /^\[actor Device#\d+\]$/);
});

test('disposing finishes earlier calls, runs the hook once, and refuses later calls', async (t) => {
  const { Device, Resource, events, onEvent } = open(t);
  const device = Device.create('a', { onEvent });
  const [before, disposed, after] = [device.add(), device[Symbol.asyncDispose](), device.add().settled()];
  await disposed;
  assert.deepEqual([await before, events], [1, ['deactivated']]);
  assert.ok((await after).error instanceof ClosedError);
  await assert.rejects(device.add(), /ClosedError: Device#\d+ has been disposed/);
  await device[Symbol.asyncDispose]();
  await Resource.create(onEvent)[Symbol.asyncDispose]();
  assert.deepEqual(events, ['deactivated', 'disposed']);
});

test("a hook's error rejects the disposal, and the instance is gone all the same", async (t) => {
  const device = open(t).Device.create('a', { failAtEnd: true });
  await assert.rejects(device[Symbol.asyncDispose](), /it failed at its end/);
  await assert.rejects(device.add(), ClosedError);
});

test('an instance outlasts idleTimeout, and ends with its system', async (t) => {
  const { system, Device, events, onEvent } = open(t, { threads: 1, idleTimeout: 1 });
  const device = Device.create('a', { onEvent });
  await device.add();
  const keyed = [];
  await Device.get('keyed').subscribe(observer((event) => keyed.push(event)));
  await until(() => keyed.length > 0);
  assert.equal(await device.add(), 2);
  await system.close();
  assert.deepEqual(events, ['deactivated']);
  await device[Symbol.asyncDispose]();
  assert.throws(() => Device.create('late'), ClosedError);
});

test('what keeps an instance from being built reaches its calls, and disposing it is no error', async (t) => {
  const { Device, Missing } = open(t, { threads: 1, maxActors: 1 });
  assert.throws(() => Device.create('a', { deep: { symbol: Symbol() } }), SerializationError);
  const check = async (reference, error) => {
    await Promise.all([assert.rejects(reference.add(), error), reference[Symbol.asyncDispose]()]);
    await assert.rejects(reference.add(), error);
  };
  await check(Device.create('a', { refuse: true }), /RangeError: a is refused/);
  await check(Missing.create(), ModuleLoadError);
  const only = Device.create('only');
  await check(Device.create('one too many'), QueueFullError);
  await only[Symbol.asyncDispose]();
  assert.equal(await Device.create('room again').add(), 1);
});

test('after a crash its calls fault on every thread, and it is never built again', async (t) => {
  const { Device } = open(t, { threads: 1 });
  const { calls } = openPool(t, 'devices');
  const device = Device.create('a');
  const [exit, queued] = [device.exit(), device.add()];
  await Promise.all([assert.rejects(exit, ThreadCrashedError), assert.rejects(queued, ThreadCrashedError)]);
  await assert.rejects(device.add(), /ThreadCrashedError: Device#\d+ no longer exists/);
  await assert.rejects(calls.describe(device), ThreadCrashedError);
  await device[Symbol.asyncDispose]();
  assert.equal(await Device.create('a').add(), 1);
});

test('a reference is the same on its way back, and any thread can call or dispose it', async (t) => {
  const { Device } = open(t);
  const { pool, calls } = openPool(t, 'devices');
  const device = Device.create('a');
  assert.equal(await pool.run((same) => same, device), device);
  assert.equal((await calls.describe(device)).name, 'a');
  assert.equal(await pool.run(device.add, 2), 2);
  await calls.dispose(device);
  await assert.rejects(device.add(), ClosedError);
});

test("a call from another thread that overtakes the constructor's arguments waits for them", async (t) => {
  const { Device } = open(t);
  const maker = Device.get('maker');
  const described = [];
  // One of each two goes to the maker's own thread, which takes the call only after this turn. The other needs a link.
  for (const name of ['a', 'b', 'c', 'd'])
    await maker.make(
      name,
      post((made) => described.push(made.describe())),
    );
  assert.deepEqual(
    (await Promise.all(described)).map(({ name }) => name),
    ['a', 'b', 'c', 'd'],
  );
});

test("a call that waits for the constructor's arguments faults if their sender has died", async (t) => {
  const outcomes = [];
  const give = post((made) => outcomes.push(made.describe().settled()));
  await assert.rejects(open(t).Device.get('maker').makeAndExit(give), ThreadCrashedError);
  const codes = (await Promise.all(outcomes)).map(({ error }) => error?.code);
  assert.deepEqual(codes, ['ERR_THREAD_CRASHED', 'ERR_THREAD_CRASHED']);
});

test('a delegate over a method begins on the instance', async (t) => {
  const device = open(t).Device.create('a');
  const add = delegate(device.add);
  assert.equal(await add.beginInvoke([2]).task, 2);
  if (!hasSharedMemory) return;
  assert.deepEqual([add.endInvoke(add.beginInvoke([3])), add.invoke(4)], [5, 9]);
  assert.equal(add.combine(device.add).remove(device.add).invoke(1), 10);
});
