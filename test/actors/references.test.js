import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { ClosedError, ManualResetEvent, ThreadCrashedError } from 'offthread';
import { fixture, hold, open, openPool } from './support.js';

const { Counter } = open({ after });

test('a reference crosses at any depth, and comes back as the same object', async () => {
  const counter = Counter.get('deep');
  const back = await Counter.get('mirror').echo({ list: [new Map([['a', counter]])] });
  assert.equal(back.list[0].get('a'), counter);
  assert.equal(Counter.get('deep'), counter);
});

test("a pool's thread can call a reference, block on it, and keep it beyond the call", async (t) => {
  const { pool, calls } = openPool(t);
  const counter = Counter.get('pool');
  assert.equal(await calls.callSync(counter, 'addSlowly'), 1);
  assert.equal(await pool.run(({ deep: [actor] }) => actor.add(), { deep: [counter] }), 2);
  await calls.keep(counter);
  assert.equal(await calls.callKept('add'), 3);
});

test("a pool's thread reaches an actor while the owner is blocked", (t) => {
  assert.equal(openPool(t).calls.call(Counter.get('blocked'), 'add').resultSync(), 1);
});

test("a pool's close waits for the calls that its threads have made to actors", async (t) => {
  const { pool, calls } = openPool(t);
  const counter = Counter.get('errand');
  const turn = await hold(counter);
  await calls.send(counter, 'add');
  const closed = pool.close();
  setTimeout(turn.release, 50);
  await closed;
  assert.equal((await counter.read()).count, 1);
});

test("the end of a caller's thread costs an actor neither its state nor the calls in its mailbox", async (t) => {
  const { calls } = openPool(t);
  const counter = Counter.get('survivor');
  const [entered, gate] = [new ManualResetEvent(), new ManualResetEvent()];
  await calls.call(counter, 'add');
  await calls.send(counter, 'hold', entered, gate);
  await entered.wait();
  await calls.send(counter, 'add');
  await calls.sendCallback(counter);
  await assert.rejects(calls.crash(), ThreadCrashedError);
  gate.set();
  assert.equal(await calls.call(counter, 'add'), 3);
});

test('a reference into a closed system faults its calls on every thread', async (t) => {
  const { system, Counter } = open(t);
  const [used, fresh] = [openPool(t).calls, openPool(t).calls];
  const counter = Counter.get('closed');
  await used.keep(counter);
  await used.callKept('add');
  await system.close();
  await assert.rejects(used.callKept('add'), ClosedError);
  await assert.rejects(fresh.call(counter, 'add'), ClosedError);
  await assert.rejects(counter.add(), ClosedError);
});

test("a system made on a pool's thread serves other threads, until that thread ends", async (t) => {
  const { pool, calls } = openPool(t, 'owner');
  const counter = await calls.makeCounter();
  assert.deepEqual([await counter.add(), await openPool(t).calls.call(counter, 'add')], [1, 2]);
  const pending = assert.rejects(counter.never(), ThreadCrashedError);
  await assert.rejects(
    pool.run(() => process.exit(1)),
    ThreadCrashedError,
  );
  await pending;
  await assert.rejects(counter.add(), ClosedError);
});

test('a class has separate actors under each of its exported names, on whichever threads they land', async (t) => {
  const { system, Counter } = open(t);
  const { Tally } = system.bind(fixture('actors'));
  for (let key = 0; key < 16; key++) {
    assert.deepEqual([await Counter.get(key).add(), await Tally.get(key).add()], [1, 1]);
  }
});
