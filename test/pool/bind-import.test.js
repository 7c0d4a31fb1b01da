import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ActorSystem, InlineExecutor, ThreadPool } from 'offthread';
import { bindFromHere } from './fixtures/elsewhere/binder.js';

function open(t, executor = new ThreadPool({ threads: 1 })) {
  t.after(() => executor.close());
  return executor;
}

/** A function whose source is `source`, as a compiler would leave it. */
const compiled = (source) => (0, eval)(`(${source})`);

test('a module is found from the file that calls bind, and setup and nested calls share its instance', async (t) => {
  const pool = open(t, new ThreadPool({ threads: 1, setup: () => import('./fixtures/elsewhere/imported.js') }));
  const bound = pool.bind(() => import('./fixtures/elsewhere/imported.js'));
  assert.deepEqual(await bound.report(), { state: 'set up', isMainThread: false });
  assert.equal(await bound.countDown(3), 'set up');
});

test('the second argument names the file, for a bind that another file makes', async (t) => {
  const pool = open(t);
  const load = () => import('./fixtures/elsewhere/imported.js');
  assert.equal((await bindFromHere(pool, load, import.meta.url).report()).state, 'new');
  await assert.rejects(bindFromHere(pool, load).report(), /elsewhere\/fixtures\/elsewhere\/imported\.js/);
  assert.throws(() => pool.bind(load, 'here'), /import\.meta\.url/);
});

test('a package and a built-in module are bound, whether or not the caller blocks', async (t) => {
  const pool = open(t);
  assert.equal(
    pool
      .bind(() => import('node:path'))
      .basename('/a/b')
      .resultSync(),
    'b',
  );
  const checks = pool.bind(() => import('fast-check'));
  assert.equal(await checks.stringify([1]), '[1]');
  assert.equal(String(checks), '[bound fast-check]');
  await assert.rejects(checks.absent(), /The module 'fast-check' has no export/);
  await assert.rejects(
    pool.bind(() => import('no-such-package')).any(),
    /^ModuleLoadError: The module 'no-such-package' could/,
  );
});

test('an actor system takes the same form', async (t) => {
  const { Counter } = open(t, new ActorSystem({ threads: 1 })).bind(() => import('./fixtures/elsewhere/imported.js'));
  assert.deepEqual([await Counter.get('a').next(), await Counter.get('a').next()], [1, 2]);
});

test('the function is read in every form that compilers leave it in, and never run', async (t) => {
  const pool = open(t);
  const path = './fixtures/elsewhere/imported.js';
  for (const source of [
    `async () => await import("${path}")`,
    `function load() { return import(/* chunk: "x" */ \`${path}\`,); // why\n}`,
    `() => import('${path.replace('imp', '\\u0069mp')}')`,
    `()=>import("${path}").then(s=>{const e="default";return s[e]&&typeof s[e]=="object"&&"__esModule"in s[e]?s[e]:s})`,
    `() => Promise.resolve().then(() => require('${path}'))`,
    `() => Promise.resolve().then(() => tslib_1.__importStar(require('${path}')))`,
    `() => Promise.resolve().then(() => __toESM(require("${path}"), 1))`,
    `()=>Promise.resolve().then(()=>/*#__PURE__*/ _interop_require_wildcard(require("${path}")))`,
    `function () { return Promise.resolve().then(function () { return __importStar(require('${path}')); }); }`,
    `() => { cov_1a().f[0]++; cov_1a().s[2]++; return import('${path}'); }`,
    `() => { return Promise.resolve().then(() => { cov_1a().f[1]++; return __importStar(require('${path}')); }); }`,
    `() => __vite_ssr_dynamic_import__("/test/pool/${path.slice(2)}")`,
  ]) {
    assert.equal((await pool.bind(compiled(source)).report()).isMainThread, false, source);
  }
});

test('anything but one literal import is refused, with the remedy', (t) => {
  const pool = open(t);
  for (const source of [
    '() => import(name)',
    '() => import(`./${name}.js`)',
    "() => import('./a' + '.js')",
    "() => import('./a.js').then((module) => module.default)",
    "() => (first ? import('./a.js') : import('./b.js'))",
    "() => { prepare(); return import('./a.js'); }",
    "() => { import('./a.js'); }",
    '() => Promise.resolve().then(() => (init_work(), work_exports))',
    '() => ({})',
  ]) {
    assert.throws(
      () => pool.bind(compiled(source)),
      /^TypeError: .*one literal import.*pass a URL.*offthread\/vite/,
      source,
    );
  }
  assert.throws(() => new ThreadPool({ setup: () => {} }), /setup must name a module.*one literal import/);
});

test('InlineExecutor calls the function, once, at the first call', async (t) => {
  const load = t.mock.fn(async () => ({ twice: (n) => n * 2 }));
  const { twice } = open(t, new InlineExecutor()).bind(load);
  assert.equal(load.mock.callCount(), 0);
  assert.deepEqual([await twice(1), await twice(2), load.mock.callCount()], [2, 4, 1]);
});

test("a framework's lifecycle hook runs if the module exports it, and otherwise does nothing, even after close", async () => {
  for (const executor of [new ThreadPool({ threads: 1 }), new InlineExecutor()]) {
    const bound = executor.bind(() => import('./fixtures/elsewhere/imported.js'));
    assert.deepEqual([await bound.onModuleInit(), await bound.onModuleDestroy()], ['its own hook', undefined]);
    await executor.close();
    assert.equal(await bound.onApplicationShutdown('SIGTERM'), undefined);
  }
});
