import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { createProgram, errorsOf } from '../package/support/typecheck.js';

test('references have the exact types of their classes', () => {
  const files = [join(import.meta.dirname, 'fixtures/types.ts')];
  const compilerOptions = { lib: ['es2024', 'dom', 'esnext.disposable'] };
  assert.deepEqual(errorsOf(createProgram({ files, compilerOptions })), []);
});
