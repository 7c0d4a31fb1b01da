import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { ModuleLoadError } from 'offthread';
import { runScript } from '../support/child.js';
import { errorOf, poolFor, tempFile } from '../support/pools.js';

/** Writes `main.mjs` with this source, beside a file with a syntax error on its third line. */
function project(t, broken, main) {
  const folder = tempFile(t);
  mkdirSync(folder);
  writeFileSync(join(folder, broken), '// one\n// two\nconst = 3;\n');
  writeFileSync(join(folder, 'main.mjs'), main);
  return pathToFileURL(join(folder, 'main.mjs'));
}

for (const broken of ['broken.mjs', 'broken.cjs']) {
  test(`a syntax error in an imported ${broken} is named by file and line`, async (t) => {
    const url = project(t, broken, `import './${broken}'; export const one = () => 1;`);
    const { mod } = poolFor(t, url, { threads: 1 });
    for (const task of [mod.one(), mod.one()].map(errorOf)) {
      const error = await task;
      assert.ok(error instanceof ModuleLoadError);
      assert.ok(error.message.includes(`${broken}:3)`), error.message);
      assert.match(error.cause.stack, /const = 3;/);
    }
  });
}

test('a syntax error in a module that the function imports has its place in the stack', async (t) => {
  const url = project(t, 'broken.mjs', `export const load = () => import('./broken.mjs');`);
  const error = await errorOf(poolFor(t, url).mod.load());
  assert.ok(error instanceof SyntaxError);
  assert.match(error.stack, /broken\.mjs:3\n/);
});

test('a SyntaxError that a module throws as it runs keeps its stack', async (t) => {
  const error = await errorOf(poolFor(t, project(t, 'unused.mjs', `JSON.parse('{');`)).mod.one());
  assert.doesNotMatch(error.message + error.cause.stack, /evalmachine|throw error/);
});

test('where code generation is forbidden, an inline function is told so, and a bound one runs', async () => {
  const { stdout } = await runScript(
    `import { Task, ThreadPool } from 'offthread';
     const error = await Task.run(() => 1).catch((error) => error);
     console.log(await ThreadPool.current.bind('node:path').join('a', 'b'), error.name, error.message);`,
    ['--disallow-code-generation-from-strings'],
  );
  assert.match(stdout, /^a.b NotSupportedError .*Content Security Policy.*--disallow-code-generation-from-strings/);
  assert.doesNotMatch(stdout, /as arguments/);
});
