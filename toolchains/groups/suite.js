import assert from 'node:assert/strict';
import { root } from '../../scripts/lib/project.js';

export default [
  {
    title: "the checkout's whole test suite",
    async run(project) {
      const output = await project.start(['scripts/test.js'], { cwd: root, timeout: 20 * 60_000 }).succeeded();
      assert.match(output, /^ℹ pass [1-9]/m);
    },
  },
];
