import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { filesUnder, root } from '../../scripts/lib/project.js';
import { createProgram, errorsOf } from '../package/support/typecheck.js';

test('tasks, loops and delegates have exact types, and the examples compile', () => {
  const examples = filesUnder(join(root, 'examples')).filter((path) => path.endsWith('.ts'));
  const files = [join(import.meta.dirname, 'fixtures/types.ts'), ...examples];
  assert.deepEqual(
    errorsOf(createProgram({ files, compilerOptions: { lib: ['es2024', 'dom', 'esnext.disposable'] } })),
    [],
  );
});
