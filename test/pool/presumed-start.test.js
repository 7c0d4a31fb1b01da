import assert from 'node:assert/strict';
import { test } from 'node:test';

// Only over messages does a quick call start without saying so.
process.env.OFFTHREAD_TRANSPORT = 'messages';
const { errorOf, poolFor, range } = await import('../support/pools.js');

test('a quick call that never started outlives a thread that an async call beside it brought down', async (t) => {
  const { mod } = poolFor(t, new URL('fixtures/beside.js', import.meta.url), { threads: 1, concurrency: 2, grace: 0 });
  await Promise.all(range(2000).map((index) => mod.add(index, 1)));
  const flags = new Int32Array(new SharedArrayBuffer(4));
  const controller = new AbortController();
  const stuck = errorOf(mod.awaitThenSpin.with({ signal: controller.signal })(flags));
  while (Atomics.load(flags, 0) === 0) await new Promise((resolve) => setImmediate(resolve));
  const waiting = mod.add(1, 2);
  controller.abort();
  await stuck;
  assert.equal(await waiting, 3);
});
