import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { post } from 'offthread';
import { until } from '../support/gate.js';
import { poolFor } from '../support/pools.js';
import { stubs } from './fixtures/stubs.js';

const module = new URL('./fixtures/stubs.js', import.meta.url);
const value = {
  rows: [{ id: 1, at: new Date(5) }],
  tags: new Map([['a', new Set([1.5])]]),
  bytes: Buffer.from('bytes'),
  large: new Float64Array(20_000),
  text: 'é'.repeat(100),
};

for (const name of Object.keys(stubs)) {
  test(`after a call has stubbed ${name}, calls work and the pool closes`, { timeout: 20_000 }, async (t) => {
    const { pool, mod } = poolFor(t, module, { threads: 1 });
    await mod.install(name);
    assert.deepEqual(await mod.echo(value), value);
    const reports = [];
    const report = post((each) => reports.push(each));
    assert.deepEqual([await mod.later(value, report, new AbortController().signal), reports], [value, [false]]);
    for await (const item of mod.count()) reports.push(item);
    assert.deepEqual(reports, [false, 1, 2]);
    await assert.rejects(mod.raise(new RangeError('thrown')), /RangeError: thrown/);
    assert.equal(await pool.run((a) => a + 1, 1), 2);
    await pool.close();
    assert.equal(pool.stats().crashes, 0);
  });
}

test('a thread that is recycled ends, though process.exit is a stub', async (t) => {
  const reasons = [];
  const onEnd = ({ reason }) => reasons.push(reason);
  subscribe('offthread:thread:end', onEnd);
  t.after(() => unsubscribe('offthread:thread:end', onEnd));
  const { pool } = poolFor(t, module, { threads: 1, recycleAfter: { calls: 1 } });
  const stubAndLinger = () => void ((process.exit = () => {}), setInterval(() => {}, 1e6));
  for (let round = 0; round < 3; round++) await pool.run(stubAndLinger);
  await until(() => reasons.length === 3);
  assert.deepEqual(reasons, ['retired', 'retired', 'retired']);
});
