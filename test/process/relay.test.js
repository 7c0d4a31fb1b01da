// On Windows a pipe cannot be read without blocking, so a child's watchdog thread reads it. This does the same anywhere.
import assert from 'node:assert/strict';
import { test } from 'node:test';

// Read as the library loads.
process.env.OFFTHREAD_TRANSPORT = 'relay';
const { gate, pollUntilComplete, processesFor, testSharedCases } = await import('./support.js');

testSharedCases('through the relay', (title) => /^(ten thousand|a callback returns|a generator|close)/.test(title));

test('through the relay, a synchronous loop sees its signal', async (t) => {
  const stop = new AbortController();
  const [started, opened] = gate();
  const polling = processesFor(t).work.pollAbort(stop.signal, started);
  await opened;
  stop.abort();
  assert.equal(await polling, 'stopped');
});

test('where pipes need the event loop, a loop that polls a task gets an error', async (t) => {
  const task = processesFor(t).work.add(1, 2);
  assert.throws(() => pollUntilComplete(task), /^NotSupportedError.*event loop to read a pipe/);
  assert.equal(await task, 3);
});
