import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { root } from '../../scripts/lib/project.js';
import { bundleForBrowser } from './support/chromium.js';

/** A ceiling against growth, not a goal. */
const MOST_GZIPPED_BYTES = 59_000;

async function bundle(contents) {
  const files = await bundleForBrowser(undefined, { stdin: { contents, resolveDir: root }, minify: true });
  return Object.values(files)[0];
}

test('nothing of Node reaches a page', async () => {
  const code = await bundle(
    "export * from 'offthread'; export * from 'offthread/classic'; export * from 'offthread/worker';",
  );
  assert.match(code, /Cross-Origin-Embedder-Policy/);
  assert.deepEqual(code.match(/["'`]node:\w+|\bprocess\??\.\w+|\brequire\(/g), null);
});

test("a bundle that uses only ThreadPool leaves out the other features and the thread's side", async (t) => {
  const code = await bundle("export { ThreadPool } from 'offthread';");
  const everything = await bundle("export * from 'offthread'; export * from 'offthread/worker';");
  for (const word of [
    'Parallel.map',
    'Task is not a constructor',
    'ActorSystem.current',
    'The worker exposes only',
    'An AsyncLocal needs',
  ]) {
    assert.deepEqual([everything.includes(word), code.includes(word)], [true, false], word);
  }
  const { length } = gzipSync(code, { level: 9 });
  t.diagnostic(`${length} bytes, minified and gzipped`);
  assert.ok(length < MOST_GZIPPED_BYTES, `${length} bytes`);
});
