import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { createProgram, errorsOf } from '../package/support/typecheck.js';

test('a bound module has the types that fixtures/bound.ts expects', () => {
  const files = [fileURLToPath(new URL('./fixtures/bound.ts', import.meta.url))];
  const errors = errorsOf(createProgram({ files, compilerOptions: { skipLibCheck: true } }));
  assert.deepEqual(
    errors.map(({ line, message }) => `${line}: ${message}`),
    [],
  );
});
