import assert from 'node:assert/strict';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import offthread from 'offthread/esbuild';
import { runNode } from '../support/child.js';
import { tempFile } from '../support/pools.js';

test('a bundle starts processes, with no file of the package beside it', async (t) => {
  const outfile = join(dirname(tempFile(t)), 'main.mjs');
  const entryPoints = [fileURLToPath(new URL('./fixtures/bundled.js', import.meta.url))];
  await build({ entryPoints, outfile, bundle: true, platform: 'node', format: 'esm', plugins: [offthread()] });
  const { stdout, stderr } = await runNode([outfile, '--flag'], { cwd: dirname(outfile) });
  assert.equal(stdout, '3 --flag 42\n', stderr);
});
