import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { CountdownEvent, DeadlockError } from 'offthread';
import { byThread, hold, open } from './support.js';

const { Counter, Reentrant, Narcissus } = open({ after });

describe('calls that are awaited', { concurrency: true }, () => {
  test('a call to itself is a deadlock, and never runs', async () => {
    const self = Counter.get('self');
    await assert.rejects(self.call(self, 'add'), DeadlockError);
    assert.equal(await self.add(), 1);
  });

  for (const how of ['return', 'all', 'then', 'whenAll', 'settled']) {
    test(`waiting by way of ${how} counts`, () => {
      const self = Counter.get(how);
      return assert.rejects(self.waitFor(self, how), DeadlockError);
    });
  }

  test('a cycle is found on one thread and across threads, and is named', async () => {
    const [[a, b, c, d], [e, f]] = await byThread(Counter, 'cycle');
    const message = /Counter\("cycle-\d+"\)\.relay → Counter\("cycle-\d+"\)\.relay → .*reentrant/;
    await Promise.all([
      assert.rejects(a.relay([b, a]), { code: 'ERR_DEADLOCK', message }),
      assert.rejects(c.relay([e, d, f, e]), DeadlockError),
    ]);
    assert.equal(await a.relay([e, b, f, c]), 4);
  });

  test('a long cycle is found', async () => {
    const ring = Array.from({ length: 60 }, (_, index) => Counter.get(`ring-${index}`));
    await assert.rejects(ring[0].relay([...ring.slice(1), ring[0]]), DeadlockError);
  });

  test('of two chains that wait for each other, one faults and the other finishes', async () => {
    const [[a], [b]] = await byThread(Counter, 'pair');
    const both = new CountdownEvent(2);
    const outcomes = await Promise.all([a.meetThenCall(both, b).settled(), b.meetThenCall(both, a).settled()]);
    assert.deepEqual(outcomes.map(({ value, error }) => value ?? error.code).sort(), [1, 'ERR_DEADLOCK']);
  });

  test('a cycle through activate, a generator or another system is found', async (t) => {
    const [a, b, c] = ['a', 'b', 'c'].map((key) => Counter.get(`through-${key}`));
    const foreign = open(t, { threads: 1 }).Counter.get('foreign');
    const cycles = [Narcissus.get('self').ping(), a.readAll(b, a, 'add'), c.relay([foreign, c])];
    await Promise.all(cycles.map((task) => assert.rejects(task, DeadlockError)));
  });

  test('a reentrant actor can be called back', async () => {
    const [a, b] = [Reentrant.get('a'), Counter.get('reentrant-b')];
    assert.equal(await a.relay([a, b, a]), 3);
    await assert.rejects(b.relay([a, b]), DeadlockError);
  });

  test('a call back that nobody awaits is no deadlock, however long the turn goes on', async () => {
    const [a, b] = [Counter.get('forget-a'), Counter.get('forget-b')];
    await a.call(b, 'callBackAndLinger', a);
    await b.call(a, 'echo');
    assert.equal((await a.read()).count, 4);
  });

  for (const how of ['wait', 'waitSync', 'whenAny']) {
    test(`a ${how} that has ended no longer counts`, async () => {
      const [[a], [b]] = await byThread(Counter, how);
      await a.giveUpOn(b, a, how);
      await b.echo();
      assert.equal(await a.outcomeOfUnfinished(), 1);
    });
  }

  test('a long wait for a busy actor is no deadlock', async () => {
    const [a, b, busy] = ['a', 'b', 'busy'].map((key) => Counter.get(`slow-${key}`));
    const turn = await hold(busy);
    const tasks = [a.relay([b, busy]), b.relay([busy])];
    await sleep(500);
    turn.release();
    assert.deepEqual(await Promise.all(tasks), [2, 1]);
  });
});

test('a blocking wait that could never end throws', async () => {
  const [[a, near], [far]] = await byThread(Counter, 'block');
  await assert.rejects(a.callSync(a, 'add'), DeadlockError);
  await assert.rejects(a.callSync(near, 'addSlowly'), DeadlockError);
  await assert.rejects(a.callSync(far, 'callSync', a, 'add'), DeadlockError);
  await assert.rejects(a.callSync(far, 'call', near, 'addSlowly'), DeadlockError);
});
