import assert from 'node:assert/strict';
import { once } from 'node:events';
import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MAIN, makeTree, start } from './support.js';

const posixOnly = { skip: process.platform === 'win32' };
const AS_TERMINAL = new URL('./fixtures/as-terminal.js', import.meta.url).href;

/** Maps one sparse file of `bytes`, and resolves once the progress bar has shown `pattern`. */
async function mapUntil(t, bytes, pattern) {
  const directory = makeTree(t, { huge: '' });
  truncateSync(join(directory, 'huge'), bytes);
  const run = start(t, process.execPath, ['--import', AS_TERMINAL, MAIN, directory]);
  while (!pattern.test(run.output.stderr)) {
    const isOver = await Promise.race([once(run.child.stderr, 'data').then(() => false), run.ended]);
    assert.ok(!isOver, `it ended without showing ${pattern}: ${run.output.stderr}`);
  }
  return run;
}

test('Ctrl-C stops a call inside a file larger than memory, whose progress was shown', posixOnly, async (t) => {
  const { child, ended } = await mapUntil(t, 500e9, /On the pool .* [\d.]+ MB of 500 GB, 0 files/);
  // npm passes on a signal that the terminal has sent to the program already.
  child.kill('SIGINT');
  child.kill('SIGINT');
  const { code, stdout, stderr } = await ended;
  assert.match(stderr, /Stopped after [\d.]+ [MG]B of 500 GB\.\n$/);
  assert.deepEqual({ code, stdout }, { code: 130, stdout: '' });
});

test('Ctrl-C also stops the run on one thread, and the map stays printed', posixOnly, async (t) => {
  const { child, ended } = await mapUntil(t, 200e6, /On one thread/);
  child.kill('SIGINT');
  const { code, stdout, stderr } = await ended;
  assert.match(stdout, /1 file, 0 folders, 200 MB/);
  assert.match(stderr, /Stopped after .* of 200 MB\.\n$/);
  assert.equal(code, 130);
});
