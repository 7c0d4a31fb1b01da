// A thread that is about to leave takes fewer calls than `concurrency`, and then none.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runScript } from '../support/child.js';
import { arrive, arrived, createGate } from '../support/gate.js';
import { blocksOnTask, needsSharedMemory, poolFor } from '../support/pools.js';

const work = new URL('./fixtures/work.js', import.meta.url);

/** Starts a call that awaits a callback. `finish(fn)` has that callback return what `fn` does, and gives the result. */
async function startWaiting(mod) {
  const entered = createGate();
  let resume;
  const task = mod.callAsync(async () => {
    arrive(entered);
    return (await new Promise((resolve) => (resume = resolve)))();
  });
  await arrived(entered);
  return (fn) => (resume(fn), task);
}

for (const [kind, options] of Object.entries({ plain: {}, keyed: { key: 'a' } })) {
  describe(`a ${kind} call, on a thread where another awaits a callback`, needsSharedMemory, () => {
    test('runs if that callback makes it after the thread has outgrown heapMb', async (t) => {
      const { mod } = poolFor(t, work, { threads: 1, concurrency: 2, recycleAfter: { heapMb: 40 } });
      const finish = await startWaiting(mod);
      await mod.retain(64);
      assert.equal(await finish(() => mod.add.with({ ...options, timeout: 10_000 })(1, 2)), 3);
    });

    test('can be blocked on while the thread has room, and is a deadlock once it has none', blocksOnTask, async (t) => {
      const { mod } = poolFor(t, work, { threads: 1, concurrency: 4, recycleAfter: { calls: 6 } });
      const finish = await startWaiting(mod);
      const add = mod.add.with(options);
      for (let n = 0; n < 5; n++) assert.equal(add(n, 1).resultSync(), n + 1);
      const last = add(1, 2);
      assert.throws(() => last.resultSync({ timeout: 10_000 }), { name: 'DeadlockError' });
      assert.deepEqual([await finish(() => 'done'), await last], ['done', 3]);
    });
  });
}

test('close ends a retiring thread that a left-over timer holds in a loop', needsSharedMemory, async () => {
  const { code, stdout } = await runScript(`
    import { arrived, createGate } from './test/support/gate.js';
    import { createPool } from './test/support/pools.js';
    const pool = createPool({ threads: 2 });
    const looping = createGate();
    await pool.broadcast(pool.bind(${JSON.stringify(work)}).holdLater, looping);
    await arrived(looping, 2);
    pool.resize(1);
    await pool.close();
    console.log('closed');
  `);
  assert.deepEqual([code, stdout], [0, 'closed\n']);
});
