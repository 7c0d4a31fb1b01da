import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesUnder, root } from '../../scripts/lib/project.js';

/** The tests that get their pool from test/support/pools.js. One that chooses a transport is about threads. */
function sharedTests() {
  const isShared = (text) => /\b(poolFor|createPool)\(/.test(text) && !/^process\.env\.OFFTHREAD_TRANSPORT/m.test(text);
  return ['test/pool', 'test/live']
    .flatMap((folder) => filesUnder(join(root, folder), ['fixtures']))
    .filter((file) => file.endsWith('.test.js') && isShared(readFileSync(file, 'utf8')));
}

export default [
  {
    title: 'the tests of pools and live arguments, on a ProcessPool',
    once: 'node24',
    async run(project) {
      project.env.OFFTHREAD_TEST_POOL = 'processes';
      const tests = project.start(['scripts/test.js', ...sharedTests()], { cwd: root, timeout: 15 * 60_000 });
      const output = await tests.succeeded();
      assert.match(output, /^ℹ pass [1-9]/m);
      assert.match(output, /# on processes, /);
    },
  },
];
