import assert from 'node:assert/strict';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { build } from 'esbuild';
import offthread from 'offthread/esbuild';
import { root } from '../../scripts/lib/project.js';
import { run, temporaryDirectory } from './support/consumer.js';

const project = temporaryDirectory(after);
mkdirSync(join(project, 'node_modules'));
symlinkSync(root, join(project, 'node_modules/offthread'), 'junction');

/** Bundles main.ts with the plugin, and gives what the bundle prints. */
async function bundleAndRun(files) {
  for (const [name, text] of Object.entries(files)) writeFileSync(join(project, name), text);
  const output = { outfile: 'out/main.mjs', format: 'esm', platform: 'node', sourcemap: true, logLevel: 'silent' };
  await build({ absWorkingDir: project, entryPoints: ['main.ts'], bundle: true, plugins: [offthread()], ...output });
  return run(project, process.execPath, '--enable-source-maps', 'out/main.mjs');
}

const WORK = `import { isMainThread } from 'node:worker_threads';
  export const where = (): string => (isMainThread ? 'caller' : 'thread');`;

test('a function is found with type arguments, casts, a block, an optional call or a name of its own', async () => {
  const main = `import { ThreadPool } from 'offthread';
    type Work = typeof import('./work.js');
    const pool = new ThreadPool({ threads: 1 });
    const named = () => import('./work.js');
    for (const work of [
      pool.bind<Work>((): Promise<Work> => import('./work.js') as Promise<Work>),
      pool?.bind(async function () { return await import("./work.js"); }, import.meta.url),
      pool.bind(named),
    ]) console.log(await work.where());`;
  assert.equal(await bundleAndRun({ 'main.ts': main, 'work.ts': WORK }), 'thread\nthread\nthread\n');
});

test("another library's bind, Function's, a string and InlineExecutor are as they were", async () => {
  const main = `import { InlineExecutor } from 'offthread';
    const container = { bind: (load: () => Promise<any>) => load() };
    console.log((await container.bind(() => import('./work.js'))).where());
    console.log(await new InlineExecutor().bind(() => import('./work.js')).where());
    console.log(Math.max.bind(null, 1)(2), "pool.bind(() => import('./absent.js'))");`;
  const printed = await bundleAndRun({ 'main.ts': main, 'work.ts': WORK });
  assert.equal(printed, "caller\ncaller\n2 pool.bind(() => import('./absent.js'))\n");
});

test('a module may await as it loads, and one that throws spoils no other', async () => {
  const main = `import { ThreadPool } from 'offthread';
    const pool = new ThreadPool({ threads: 1 });
    console.log(await pool.bind(() => import('./throws.js')).any().then(null, String));
    console.log(await pool.bind(() => import('./awaits.js')).answer());`;
  const printed = await bundleAndRun({
    'main.ts': main,
    'throws.ts': "export {}; throw new Error('no config');",
    'awaits.ts': 'const value = await Promise.resolve(42); export const answer = () => value;',
  });
  assert.equal(printed, "ModuleLoadError: The module 'throws.js' could not be loaded: no config\n42\n");
});

test("the caller's lines and columns survive, and an error in a bound module fails the build with its place", async () => {
  const line = "const work = ThreadPool.current.bind(() => import('./work.js')); console.log(new Error().stack);";
  const main = `import { ThreadPool } from 'offthread';\n${line}`;
  const printed = await bundleAndRun({ 'main.ts': main, 'work.ts': WORK });
  assert.match(printed, new RegExp(`main\\.ts:2:${line.indexOf('new Error') + 1}\\b`));
  await assert.rejects(bundleAndRun({ 'work.ts': '\nexport const = 1;' }), /work\.ts:2:13/);
});
