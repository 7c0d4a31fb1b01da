import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { trends } from '../../soak/gauges.js';
import { ENDINGS, OPTIONS, Pairs } from '../../soak/pairs.js';
import { runNode } from '../support/child.js';

for (const OFFTHREAD_TRANSPORT of ['shared', 'messages']) {
  test(`a short soak breaks no promise (${OFFTHREAD_TRANSPORT})`, async () => {
    const flags = ['--seed=1', '--calls=10000', '--deaths=8', '--patience=60'];
    const options = { timeout: 140_000, env: { OFFTHREAD_TRANSPORT } };
    const { code, stdout, stderr } = await runNode(['soak/run.js', ...flags], options);
    assert.equal(code, 0, stdout + stderr);
    assert.match(stdout, /calls that ran: \d{5}.*\nviolations: 0\n$/s);
  });
}

// Shorter, as each death and each retirement costs the start of a process.
test('a short soak breaks no promise (processes)', async () => {
  const flags = ['--seed=1', '--calls=3000', '--deaths=4', '--patience=60'];
  const options = { timeout: 140_000, env: { OFFTHREAD_TRANSPORT: 'processes' } };
  const { code, stdout, stderr } = await runNode(['soak/run.js', ...flags], options);
  assert.equal(code, 0, stdout + stderr);
  assert.match(stdout, /over pipes.*calls that ran: \d{4}.*\nviolations: 0\n$/s);
});

test('the soak names each pair that it has not reached', () => {
  const pairs = new Pairs();
  assert.equal(pairs.unreached.length, 9 * 8 + 35);
  for (const ending of ENDINGS)
    pairs.add(
      OPTIONS.filter((name) => name !== 'priority' || ending !== 'exit'),
      ending,
    );
  assert.deepEqual(pairs.unreached, ['priority+exit']);
});

describe('the soak fails when', { concurrency: 2 }, () => {
  for (const [SABOTAGE, title, report, patience = 60] of [
    ['twice', 'a call runs twice', /call 5 ran twice/],
    ['echo', 'a task settles twice', /call 5 settled twice/],
    ['swap', "a call gets another's result", /call 5 got a wrong result/],
    ['lose', 'a call that has not started is lost', /call 5 was lost before it started/],
    ['forget', 'a task stays pending', /pending: \d+ plain, not started/, 2],
    ['block', 'the caller hangs', /nothing has settled for 2 s.*pending: \d+ plain, not started/s, 2],
  ]) {
    test(title, async () => {
      const flags = ['--seed=1', '--calls=400', '--deaths=0', '--only=plain', `--patience=${patience}`];
      const args = ['--import', './test/soak/fixtures/sabotage.js', 'soak/run.js', ...flags];
      const { code, stderr } = await runNode(args, { env: { SABOTAGE } });
      assert.notEqual(code, 0);
      assert.match(stderr, report);
    });
  }
});

test('a gauge that keeps rising is a leak, and one that spikes is not', () => {
  for (const name of ['heapMb', 'threadHeapMb', 'rssMb', 'handles', 'files', 'listeners']) {
    const isFlat = (values) => trends(values.map((value) => ({ [name]: value }))).find((t) => t.name === name).isFlat;
    assert.equal(isFlat([0, 50, 100, 150, 200, 250]), false, name);
    assert.equal(isFlat([50, 50, 900, 50, 900, 50]), true, name);
  }
});
