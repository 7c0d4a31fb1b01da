// Which thread a call goes to, and which thread is ended, when a thread is busy with something besides a call.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { post, transfer } from 'offthread';
import { arrived, arrivedSync, createGate, open } from '../support/gate.js';
import { blocksOnTask, neverYields, poolFor, range } from '../support/pools.js';

const waits = new URL('./fixtures/waits.js', import.meta.url);

for (const how of ['timeout', 'cancel']) {
  test(
    `a call that has returned costs no thread while its listener blocks past its ${how}`,
    blocksOnTask,
    async (t) => {
      const { pool, mod } = poolFor(t, waits, { threads: 1, grace: 0 });
      const [thread, returned, gate] = [await mod.id(), createGate(), createGate()];
      let second;
      const listener = post(() => {
        arrivedSync(returned);
        second = mod.hold(gate);
        if (how === 'cancel') first.cancel();
        second.waitSync({ timeout: 600 });
      });
      const first = mod.postThenReturn.with(how === 'timeout' ? { timeout: 500 } : {})(listener, returned);
      await first.stopped;
      open(gate);
      assert.deepEqual([await second, await mod.id(), pool.stats().threads], [thread, thread, 1]);
    },
  );
}

for (const isReferenced of [true, false]) {
  test(`a moved buffer does not wait for a thread that is inside a timer (referenced: ${isReferenced})`, async (t) => {
    const { pool, mod } = poolFor(t, waits, { threads: 2 });
    await pool.warm();
    const gate = createGate();
    await mod.leaveTimer(gate, isReferenced);
    await arrived(gate);
    for (let round = 0; round < 3; round++) {
      const buffer = new ArrayBuffer(1 << 22);
      assert.equal(await mod.markAndMeasure(createGate(), transfer(buffer, [buffer])), 1 << 22);
    }
    open(gate);
  });
}

test('a moved buffer starts on a warm, idle thread without its caller yielding', neverYields, async (t) => {
  const { mod } = poolFor(t, waits, { threads: 1 });
  const gate = createGate();
  await mod.id();
  const buffer = new ArrayBuffer(1 << 22);
  const task = mod.markAndMeasure(gate, transfer(buffer, [buffer]));
  arrivedSync(gate);
  assert.equal(await task, 1 << 22);
});

for (const concurrency of [1, 2]) {
  test(`a thread that is due for recycling takes no new call, and its generator goes on (${concurrency})`, async (t) => {
    const { mod } = poolFor(t, waits, { threads: 1, concurrency, recycleAfter: { calls: 5 } });
    const items = await mod.threadIds();
    const { value: first } = await items.next();
    const ids = [];
    for (const _ of range(20)) ids.push(await mod.id());
    for (const id of ids) assert.ok(ids.filter((other) => other === id).length <= 5, `${ids}`);
    for (const _ of range(3000)) assert.equal((await items.next()).value, first);
    await items.return();
  });
}
