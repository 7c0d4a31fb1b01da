import assert from 'node:assert/strict';
import { test } from 'node:test';
import { arrived, createGate, open } from '../support/gate.js';
import { errorOf, poolFor } from '../support/pools.js';

const work = new URL('./fixtures/work.js', import.meta.url);

/** Each is a function that ends its thread, and what the call's task must then reject with. */
const ENDINGS = {
  exit: 'ThreadCrashedError',
  throwFromTimer: 'ThreadCrashedError',
  fillHeap: 'ThreadCrashedError',
  spin: 'AbortError',
};

for (const [ending, name] of Object.entries(ENDINGS)) {
  test(`a call that overtook the queue settles and stops when its thread ends by ${ending}`, async (t) => {
    const options = { threads: 1, grace: 0, resourceLimits: { maxOldGenerationSizeMb: 32 } };
    const { pool, mod } = poolFor(t, work, options);
    const [first, last] = [createGate(), createGate()];
    const others = [mod.hold(first), mod.add(1, 2), mod.add(3, 4)];
    await arrived(first);
    const urgent = mod[ending].with({ priority: 1 })(last);
    open(first);
    await arrived(last);
    assert.equal(pool.stats().busy, 1);
    if (ending === 'spin') urgent.cancel();
    else open(last);
    assert.equal((await errorOf(urgent)).name, name);
    await urgent.stopped;
    assert.deepEqual((await Promise.all(others)).slice(1), [3, 7]);
    await pool.close();
  });
}
