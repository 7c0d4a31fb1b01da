// What a function sees of its process on a thread: the arguments, the terminal and the debugger.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runNode } from '../support/child.js';

const fixture = (name) => `test/pool/fixtures/${name}.js`;

describe('a thread', { concurrency: 2 }, () => {
  for (const start of ['own', 'url', 'factory']) {
    test(`sees the program's arguments and its terminal, as it is resized (${start} entry)`, async () => {
      const { stdout } = await runNode([fixture('describe-process'), start, '--terminal'], {
        env: { FORCE_COLOR: '2' },
      });
      const [first, second] = JSON.parse(stdout);
      assert.deepEqual(first, { args: [start, '--terminal'], isProgram: false, terminal: [true, 120, 40, 1, 8, null] });
      assert.equal(second.terminal[1], 90);
    });
  }

  test('sees no terminal where the output is piped', async () => {
    const { stdout } = await runNode([fixture('describe-process'), 'own']);
    assert.deepEqual(JSON.parse(stdout)[0].terminal, [null, null, null, 1, null, null]);
  });
});

describe('under --inspect-brk', { concurrency: 2 }, () => {
  const FLAG = '--inspect-brk=127.0.0.1:0';
  const debug = async (...args) => {
    const flags = globalThis.WebSocket ? [] : ['--experimental-websocket'];
    return (await runNode([...flags, fixture('debugger'), ...args])).stdout;
  };

  test('calls run with a debugger that knows no threads, beside flags that threads may not be given', async () => {
    assert.equal(await debug('main', FLAG, '--max-old-space-size=512', '--title=app', fixture('debugged')), '3\n');
  });

  test('so they do on a thread from a factory', async () => {
    assert.equal(await debug('main', FLAG, fixture('debugged'), 'factory'), '3\n');
  });

  test('a breakpoint in the function is hit', async () => {
    assert.equal(await debug('threads', FLAG, fixture('debugged')), 'paused in add\n3\n');
  });
});
