// In Node, most of the library is compiled on first use. See scripts/lib/deferred-parts.js.
import assert from 'node:assert/strict';
import { relative } from 'node:path';
import { test } from 'node:test';
import { fileOf, readSources, src } from '../../scripts/lib/sources.js';
import { runScript } from '../support/child.js';

const START = `
  import * as offthread from 'offthread';
  const work = new offthread.ThreadPool({ threads: 1 }).bind(new URL('test/pool/fixtures/work.js', import.meta.url));`;

async function partsCompiledBy(source) {
  const { code, stdout, stderr } = await runScript(source, ['--require', './test/package/fixtures/report-parts.cjs']);
  assert.equal(code, 0, stderr);
  return stdout.split('\n').filter(Boolean).sort();
}

test('importing the library compiles no part', async () => {
  assert.deepEqual(await partsCompiledBy("import 'offthread';"), []);
});

test("a plain call compiles only each side's own code, and a feature adds its own", async () => {
  const plain = await partsCompiledBy(`${START} await work.add(1, 2);`);
  assert.deepEqual(plain, ['caller:pool', 'thread:modules', 'thread:thread']);
  const withCallback = await partsCompiledBy(`${START} await work.call(() => 1);`);
  assert.ok(withCallback.includes('caller:live') && withCallback.includes('thread:live'), `${withCallback}`);
});

test('a first blocking call gets the parts that it needs, even where code generation is disallowed', async () => {
  const source = `${START} console.log(work.call((mutex) => typeof mutex.lock, new offthread.Mutex()).resultSync());`;
  const { stdout, stderr } = await runScript(source, ['--disallow-code-generation-from-strings']);
  assert.equal(stdout, 'function\n', stderr);
});

test('classes keep their names', async () => {
  for (const [name, value] of Object.entries(await import('offthread'))) {
    if (typeof value === 'function' && /^[A-Z]/.test(name)) assert.equal(value.name, name);
  }
});

test('no import cycle exists at run time', async () => {
  const sources = await readSources();
  const done = new Set();
  const cycles = [];
  const visit = (file, path) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].map((each) => relative(src, each)));
    if (path.includes(file) || done.has(file)) return;
    for (const [, specifier] of sources.get(file).matchAll(/^(?:import|export)\b[^;"]*"(\.[^"]+)";/gm)) {
      visit(fileOf(file, specifier), [...path, file]);
    }
    done.add(file);
  };
  for (const file of sources.keys()) visit(file, []);
  assert.ok(done.size > 100);
  assert.deepEqual(
    cycles.map((cycle) => cycle.join(' → ')),
    [],
  );
});
