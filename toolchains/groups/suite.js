import assert from 'node:assert/strict';
import { root } from '../../scripts/lib/project.js';

export default [
  {
    title: "the checkout's whole test suite",
    // `npm test` has run it on the machine's own Node already.
    once: process.versions.node.startsWith('24.') ? 'node20' : 'node24',
    async run(project) {
      const output = await project.start(['scripts/test.js'], { cwd: root, timeout: 30 * 60_000 }).succeeded();
      assert.match(output, /^ℹ pass [1-9]/m);
    },
  },
];
