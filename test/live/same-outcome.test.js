import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { InlineExecutor, post, ref } from 'offthread';
import { onProcesses } from '../support/gate.js';
import { poolFor } from '../support/pools.js';
import * as direct from './fixtures/calls.js';

const calls = new URL('./fixtures/calls.js', import.meta.url);
const value = fc
  .anything({ maxDepth: 2, maxKeys: 3, withBigInt: true, withMap: true, withSet: true, withTypedArray: true })
  .map((generated) => structuredClone(generated));
const going = fc.constantFrom('call', 'callFailing', 'post', 'assign', 'read');
const ending = fc.constantFrom('return', 'throw', 'throwError', 'callFailingUncaught');
const action = fc.oneof({ arbitrary: going, weight: 8 }, ending);
const script = fc.array(fc.tuple(action, value), { maxLength: 10 });

/** Everything that a caller can observe of one call. */
async function observe(call, steps, initial) {
  const log = [];
  const reference = ref(initial);
  const callback = (given, fails) => {
    log.push(['callback', given]);
    if (fails) throw Object.assign(new RangeError('refused'), { given });
    return [given, log.length];
  };
  const posted = post((given) => log.push(['post', given]));
  try {
    return { value: await call(steps, callback, posted, reference), log, last: reference.value };
  } catch (error) {
    return { error, log, last: reference.value };
  }
}

test('generated calls have the same outcome on an executor as when called directly', async (t) => {
  const { mod } = poolFor(t, calls, { threads: 2 });
  const inline = new InlineExecutor().bind(calls);
  const name = fc.constantFrom('perform', 'performAsync');
  const property = fc.asyncProperty(name, script, value, async (name, steps, initial) => {
    const expected = await observe(direct[name], steps, initial);
    const ways = [mod[name], inline[name], (...args) => mod.forward(name, ...args)];
    if (!onProcesses) ways.push((...args) => mod[name](...args).resultSync());
    for (const outcome of await Promise.all(ways.map((call) => observe(call, steps, initial)))) {
      assert.deepEqual(outcome, expected);
    }
  });
  await fc.assert(property, { seed: 3, numRuns: 200 });
});
