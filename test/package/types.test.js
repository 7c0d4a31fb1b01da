import assert from 'node:assert/strict';
import { join, relative } from 'node:path';
import { test } from 'node:test';
import { publicEntries } from '../../scripts/lib/entries.js';
import { root } from '../../scripts/lib/project.js';
import { createProgram, errorsOf } from './support/typecheck.js';

const importAll = (entries) =>
  entries.map(({ name, specifier }) => `export * as ${name} from '${specifier}';`).join('\n');

/** The errors in the sources and in the declarations that they reach. */
function check(sources, compilerOptions) {
  const paths = Object.entries(sources).map(([name, text]) => [join(root, 'test/package', name), text]);
  const errors = errorsOf(createProgram({ sources: new Map(paths), compilerOptions }));
  return errors.map(({ path, line, message }) => `${relative(root, path)}:${line}: ${message}`);
}

test('the declarations need neither the DOM nor a recent lib, and import and require see one set of types', () => {
  const sources = {
    'all.mts': importAll(publicEntries),
    'made.cts': "import { ThreadPool } from 'offthread';\nexport const pool = new ThreadPool();",
    'used.mts': `import type { ThreadPool } from 'offthread';
      import { pool } from './made.cjs';
      await using same: ThreadPool = pool;`,
  };
  assert.deepEqual(check(sources, { lib: ['es2020'], module: 'node16' }), []);
});

test("a browser project needs none of Node's types", () => {
  const sources = { 'all.ts': importAll(publicEntries.filter(({ browser }) => browser)) };
  const options = { lib: ['es2020', 'dom'], types: [], module: 'esnext', moduleResolution: 'bundler' };
  assert.deepEqual(check(sources, options), []);
});
