import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { arrivals, arrived, createGate, onProcesses, open, until } from '../support/gate.js';
import { nestsElsewhere, poolFor, range } from '../support/pools.js';

const nested = new URL('./fixtures/nested.js', import.meta.url);

/** Passes only if `threads` threads are free to run calls at the same time. */
async function assertWhole(mod, threads) {
  const gate = createGate();
  const ids = await Promise.all(range(threads).map(() => mod.meet.with({ timeout: 20_000 })(gate, threads)));
  assert.equal(new Set(ids).size, threads);
}

for (const threads of [1, 2]) {
  test(`nested calls on ${threads} thread(s)`, async (t) => {
    const { pool, mod } = poolFor(t, nested, { threads });

    for (const name of ['fib', 'fibSync', 'fibJoined']) {
      await t.test(`fork/join of 20,000 calls finishes (${name})`, async () => assert.equal(await mod[name](20), 6765));
    }

    await t.test('several trees at once finish, of each style', async () => {
      const tasks = range(12).map((n) => mod[['fib', 'fibSync', 'fibJoined'][n % 3]](12));
      assert.deepEqual(await Promise.all(tasks), Array(12).fill(144));
      if (!onProcesses) assert.equal(mod.fib(12).resultSync(), 144);
    });

    await t.test('one call can fan out to 20,000', async () => {
      const sums = range(20_000).map((n) => n + 1);
      assert.deepEqual([await mod.fanOut(20_000), await mod.fanOutSync(20_000)], [sums, sums]);
    });

    await t.test('Task.run, polling, streams and errors work from a pool thread', async () => {
      const tasks = [mod.runInline(2, 3), mod.runInlineSync(2, 3), mod.poll(), mod.sumStream(100)];
      assert.deepEqual(await Promise.all(tasks), [6, 6, 3, 4950]);
      for (const name of ['forward', 'forwardSync']) {
        await assert.rejects(mod[name]('fail', 'deep'), { name: 'RangeError', message: 'deep' });
        await assert.rejects(mod[name]('absent'), { name: 'ModuleLoadError' });
      }
    });

    await t.test('an awaited chain may be of any depth', async () => assert.equal(await mod.chain(5000), 5000));

    await t.test('a blocking chain too deep for the stack faults clearly, and the pool is unharmed', async () => {
      assert.equal(await mod.chainSync(500), 500);
      await assert.rejects(mod.chainSync(1e6), { name: 'RangeError', message: /nested.*[Aa]wait/ });
      await pool.idle();
      assert.deepEqual([await mod.fibSync(10), pool.stats().crashes], [55, 0]);
    });

    await t.test('a call cannot pause or close the pool that runs it', async () => {
      for (const method of ['pause', 'resume', 'close']) {
        await assert.rejects(mod.control(method), { name: 'InvalidOperationError' });
      }
    });

    await t.test('no extra thread was started', () => assert.equal(pool.stats().threads, threads));
  });
}

for (const name of ['spread', 'spreadSync']) {
  test(`nested calls spread over every thread of a cold pool (${name})`, nestsElsewhere, async (t) => {
    const { mod } = poolFor(t, nested, { threads: 3 });
    assert.equal(new Set(await mod[name](createGate(), 3)).size, 3);
  });
}

test('fork/join finishes while threads are recycled', async (t) => {
  const { mod } = poolFor(t, nested, { threads: 2, recycleAfter: { calls: 50 } });
  assert.deepEqual([await mod.fib(11), await mod.fibSync(11), await mod.fib(11)], [89, 89, 89]);
});

test('a running call can make nested calls while the pool is paused or closing', async (t) => {
  const { pool, mod } = poolFor(t, nested, { threads: 1 });
  const gate = createGate();
  const task = mod.forward('hold', gate);
  await arrived(gate);
  const closing = [mod.fib(8), pool.close()];
  open(gate);
  await task;
  assert.deepEqual(await Promise.all(closing), [21, undefined]);
});

test('idle and close wait for a nested call that nobody awaits', async (t) => {
  const { pool, mod } = poolFor(t, nested, { threads: 2 });
  for (const method of ['idle', 'close']) {
    const gate = createGate();
    await mod.forget('holdAsync', gate);
    let isDone = false;
    const done = pool[method]().then(() => (isDone = true));
    await arrived(gate);
    assert.equal(isDone, false);
    open(gate);
    await done;
  }
});

test('a canceled nested call that was queued never starts', async (t) => {
  const gate = createGate();
  assert.equal(await poolFor(t, nested, { threads: 1 }).mod.cancelQueued(gate), 'canceled');
  assert.equal(arrivals(gate), 0);
});

describe('trouble on the thread that runs a nested call', nestsElsewhere, () => {
  async function start(t) {
    const { pool, mod } = poolFor(t, nested, { threads: 2, grace: 20 });
    await pool.warm();
    return { pool, mod, gate: createGate() };
  }

  test('a crash faults the nested call, and its caller goes on', async (t) => {
    const { mod, gate } = await start(t);
    open(gate);
    assert.equal(await mod.awaitElsewhere('exit', gate), 'ThreadCrashedError');
    await assertWhole(mod, 2);
    assert.equal(await mod.blockElsewhere('exit', gate), 'faulted');
  });

  for (const name of ['spin', 'never']) {
    test(`a canceled call that hangs has its thread replaced (${name})`, async (t) => {
      const { mod, gate } = await start(t);
      assert.equal(await mod.cancelElsewhere(name, gate), 'canceled');
      await assertWhole(mod, 2);
    });

    test(`a call that hangs after its caller's thread has died has its thread replaced (${name})`, async (t) => {
      const { mod, gate } = await start(t);
      await assert.rejects(mod.exitLeaving(name, gate), { name: 'ThreadCrashedError' });
      await assertWhole(mod, 2);
    });

    test(`giving up on a call frees the threads of its hung nested calls (${name})`, async (t) => {
      const { pool, mod, gate } = await start(t);
      const task = mod.awaitElsewhere(name, gate);
      await arrived(gate);
      task.cancel();
      await task.stopped;
      await assertWhole(mod, 2);
      await until(() => pool.stats().running === 0);
    });
  }
});

test('giving up on a fork/join that would run for hours leaves a whole, idle pool', async (t) => {
  const { pool, mod } = poolFor(t, nested, { threads: 2, grace: 20 });
  await assertWhole(mod, 2);
  await assert.rejects(mod.fibSync.with({ timeout: 100 })(60), { name: 'TimeoutError' });
  await pool.idle();
  await assertWhole(mod, 2);
});

test('blocking on an async nested call finishes if a thread is free, and otherwise is a DeadlockError', async (t) => {
  const gate = createGate();
  open(gate);
  if (!onProcesses)
    assert.equal(typeof (await poolFor(t, nested, { threads: 2 }).mod.forwardSync('holdAsync', gate)), 'number');
  const { mod } = poolFor(t, nested, { threads: 1 });
  await assert.rejects(mod.forwardSync('holdAsync', gate), { name: 'DeadlockError' });
  await assert.rejects(mod.forwardSync('never', gate), { name: 'DeadlockError' });
});

test('when every thread blocks on an async nested call, a DeadlockError breaks the jam', async (t) => {
  const { pool, mod } = poolFor(t, nested, { threads: 2 });
  const [meeting, gate] = [createGate(), createGate()];
  open(gate);
  const outcomes = await Promise.all(range(2).map(() => mod.meetThenBlock(meeting, gate).settled()));
  assert.ok(outcomes.some(({ error }) => error?.name === 'DeadlockError'));
  await pool.idle();
});

test("a nested call that overruns its timeout on its caller's own thread does not succeed", async (t) => {
  const { mod } = poolFor(t, nested, { threads: 1 });
  await mod.forward('add', 1, 2);
  assert.equal(await mod.limited('sleep', 50, 100), 'TimeoutError');
});

test('a nested call from teardown starts no thread, so the pool closes', async (t) => {
  for (const threads of [1, 2]) {
    const { pool } = poolFor(t, nested, { threads, setup: nested });
    await pool.warm();
    await pool.close();
    assert.deepEqual([pool.stats().threads, pool.stats().crashes], [0, 0]);
  }
});
