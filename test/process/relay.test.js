// On Windows a pipe cannot be read without blocking, so a child's watchdog thread reads it. This does the same anywhere.
import assert from 'node:assert/strict';
import { test } from 'node:test';

// Read as the library loads.
process.env.OFFTHREAD_TRANSPORT = 'relay';
const { gate, processesFor, testSharedCases } = await import('./support.js');

testSharedCases('through the relay', (title) => /^(ten thousand|a callback returns|a generator|close)/.test(title));

test('through the relay, a synchronous loop sees its signal', async (t) => {
  const stop = new AbortController();
  const [started, opened] = gate();
  const polling = processesFor(t).work.pollAbort(stop.signal, started);
  await opened;
  stop.abort();
  assert.equal(await polling, 'stopped');
});
