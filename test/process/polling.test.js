import assert from 'node:assert/strict';
import { test } from 'node:test';
import { errorOf } from '../support/pools.js';
import { pollUntilComplete, processesFor } from './support.js';

test('a synchronous loop that polls a task sees it complete', (t) => {
  assert.equal(pollUntilComplete(processesFor(t).work.add(1, 2)), 3);
});

test('it gets an error while a large argument waits for the event loop, and the calls go on', async (t) => {
  const { work } = processesFor(t);
  const [large, behind] = [work.echo(Buffer.alloc(2 ** 24)), work.add(1, 2)];
  for (const task of [large, behind]) {
    assert.throws(() => pollUntilComplete(task), /^NotSupportedError.*event loop to send/);
  }
  assert.deepEqual([(await large).length, await behind], [2 ** 24, 3]);
});

test('it gets an error if the process is killed, as only the event loop can tell by what', async (t) => {
  const task = processesFor(t).work.step(undefined, 0, 'SIGKILL');
  assert.throws(() => pollUntilComplete(task), /^NotSupportedError.*how a process ended/);
  assert.equal((await errorOf(task)).cause.signal, 'SIGKILL');
});
