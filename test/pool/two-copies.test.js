import assert from 'node:assert/strict';
import { test } from 'node:test';
import { build } from 'esbuild';
import * as offthread from 'offthread';
import { root } from '../../scripts/lib/project.js';

test("a minified copy's errors are instances of this copy's classes, and of no others", async () => {
  const stdin = { contents: "export { DeadlockError, OffthreadError } from 'offthread';", resolveDir: root };
  const options = {
    stdin,
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'node',
    write: false,
    logLevel: 'error',
  };
  const copy = await import(`data:text/javascript,${encodeURIComponent((await build(options)).outputFiles[0].text)}`);
  class Mine extends offthread.DeadlockError {}
  const classes = [offthread.DeadlockError, offthread.OffthreadError, offthread.ClosedError, Mine];
  const isInstance = (value) => classes.map((Class) => value instanceof Class);
  assert.deepEqual(isInstance(new copy.DeadlockError()), [true, true, false, false]);
  assert.deepEqual(isInstance(new Mine()), [true, true, false, true]);
  for (const other of [new Error(), null, 1, Object.create(null)]) assert.ok(!isInstance(other).includes(true));
});
