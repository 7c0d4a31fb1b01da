import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { ModuleLoadError, ThreadPool } from 'offthread';
import { errorOf } from '../support/pools.js';

const fixture = (name) => new URL(`./fixtures/${name}`, import.meta.url);
const pool = new ThreadPool({ threads: 1 });
const mod = pool.bind(fixture('work.js'));
const folder = mkdtempSync(join(tmpdir(), 'offthread-'));
after(() => pool.close().then(() => rmSync(folder, { recursive: true })));

function write(name, source) {
  writeFileSync(join(folder, name), source);
  return join(folder, name);
}

test('a path with a space, #, % or é loads as a path, a URL or a URL string', async () => {
  const path = write('a b#c%20é.mjs', 'export default () => 7;');
  for (const name of [path, pathToFileURL(path), pathToFileURL(path).href]) {
    assert.equal(await pool.bind(name).default(), 7);
  }
});

test('a Windows path is a path, not a URL scheme', async () => {
  await assert.rejects(pool.bind('C:\\a b\\t.js').run(), { message: /file:\/\/\/C:\/a%20b\/t\.js/ });
});

test('built-ins, packages and CommonJS load', async () => {
  assert.equal(gunzipSync(await pool.bind('node:zlib').gzipSync('hi')).toString(), 'hi');
  assert.equal(await pool.bind('path').basename('/a/b'), 'b');
  assert.equal(await pool.bind('@opentelemetry/api').isValidSpanId('0'), false);
  assert.equal(await pool.bind(fixture('common.cjs')).multiply(2, 3), 6);
  assert.equal(await pool.bind(write('one.cjs', 'module.exports = (n) => n + 1;')).default(1), 2);
});

test('a relative string is refused with the remedy, and so is what names no module', () => {
  for (const name of ['./work.js', '../work.js', '.\\work.js']) {
    assert.throws(() => pool.bind(name), { name: 'TypeError', message: /new URL\(.*import\.meta\.url\)/ });
  }
  for (const name of [undefined, '', 5, {}]) assert.throws(() => pool.bind(name), TypeError);
});

test('a module with a slow top-level await can be called at once', async () => {
  assert.equal(await pool.bind(fixture('slow-start.js')).ready(), 'ready');
});

const waits = { awaited: (task) => task, blocking: async (task) => task.resultSync() };
for (const [how, wait] of Object.entries(waits)) {
  test(`a broken module faults with the real cause, and others still work (${how})`, async () => {
    const causes = [
      [write(`${how}-syntax.mjs`, 'export const = ;'), { name: 'SyntaxError' }],
      [write(`${how}-throws.mjs`, 'throw new RangeError("at load");'), { name: 'RangeError', message: 'at load' }],
      [join(folder, 'missing.mjs'), { code: 'ERR_MODULE_NOT_FOUND' }],
      ['no-such-package-here', { code: 'ERR_MODULE_NOT_FOUND' }],
      [fixture('work.js'), { message: /has no export 'absent'/ }],
    ];
    for (const [module, cause] of causes) {
      const error = await errorOf(wait(pool.bind(module).absent()));
      assert.ok(error instanceof ModuleLoadError, inspect(error));
      await assert.rejects(Promise.reject(error.cause), cause);
      assert.equal(await wait(mod.add(1, 2)), 3);
    }
  });
}

test("only the module's own function exports can be called", async () => {
  for (const bound of [mod, pool.bind(fixture('common.cjs'))]) {
    for (const name of ['constructor', 'hasOwnProperty', 'notAFunction', '__proto__']) {
      await assert.rejects(bound[name](), ModuleLoadError);
    }
  }
});

test('a bound module is not thenable, and printing it makes no call', async () => {
  const before = pool.stats().faulted;
  assert.equal(await mod, mod);
  assert.equal(mod.add, mod.add);
  inspect(mod);
  assert.match(`${mod}`, /work\.js/);
  await pool.idle();
  assert.equal(pool.stats().faulted, before);
});

test('run takes arrows, functions, methods and async functions', async () => {
  const object = {
    method(n) {
      return n + 3;
    },
  };
  const functions = [(n) => n + 1, async (n) => n + 2, object.method, mod.echo];
  assert.deepEqual(await Promise.all(functions.map((fn) => pool.run(fn, 1))), [2, 3, 4, 1]);
});

test('an inline function that uses an outer variable or an import gets an error that names it', async () => {
  const factor = 2;
  await assert.rejects(
    pool.run((n) => n * factor, 1),
    { message: /'factor'.*bind/ },
  );
  await assert.rejects(
    pool.run(async () => join('a')),
    { message: /'join'.*bind/ },
  );
  await assert.rejects(pool.run(Math.abs, 1), { message: /no source/ });
  await assert.rejects(pool.run('text'), TypeError);
});

test('an inline function may use import(), and inner functions that a compiler has named', async () => {
  assert.equal(await pool.run(async () => (await import('node:path')).basename('/a/b')), 'b');
  const compiled = new Function('const inner = __name(() => 1, "kept"); return inner.name;');
  assert.equal(await pool.run(compiled), 'kept');
});

test('TypeScript loads by its own name or as .js, with a sibling and an enum', async () => {
  write('sibling.ts', 'export enum Size { Large = 9 }');
  const path = write('task.ts', "import { Size } from './sibling.js';\nexport const size = (): Size => Size.Large;");
  assert.equal(await pool.bind(path).size(), 9);
  assert.equal(await pool.bind(path.replace(/ts$/, 'js')).size(), 9);
});

test('a module that calls itself on a new pool as it loads faults, and says what to change', async () => {
  await assert.rejects(pool.bind(fixture('calls-itself.js')).one(), {
    name: 'ModuleLoadError',
    message: /more than 4 deep.*isMainThread/,
  });
});

test('bind, given an import or the module itself, shows the function to write', async () => {
  for (const module of [import('node:zlib'), await import('node:zlib')]) {
    assert.throws(() => pool.bind(module), { name: 'TypeError', message: /such as \(\) => import\(/ });
  }
});

test('an inline function that imports a relative path is told to use a URL or bind', async () => {
  await assert.rejects(
    pool.run(() => import('./fixtures/work.js')),
    { code: 'ERR_MODULE_NOT_FOUND', message: /no folder to import from/ },
  );
  assert.equal(await pool.run(async (url) => (await import(url)).add(1, 2), fixture('work.js').href), 3);
});
