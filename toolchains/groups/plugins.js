// Each bundler with its plugin, and with the output moved away from the sources and node_modules.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { build } from 'esbuild';
import { configureVite, withEsbuild, withRollup, withVite, withWebpack } from '../lib/bundlers.js';
import {
  checkPage,
  checkProgram,
  checkReloads,
  checkSite,
  expected,
  pageFor,
  useProbe,
  withServer,
} from '../lib/probe.js';
import { command } from '../lib/project.js';
import { useImports, usePlugin, without } from '../lib/variants.js';

/** A plugin's work does not depend on the version of Node, so most cases run on the oldest or on a recent one. */
const [OLDEST, RECENT] = [['node20'], ['node24']];

const onServer = (title, on, bundle, ...skipped) => ({
  title,
  on,
  async run(project) {
    usePlugin(project);
    without(project, ...skipped);
    await bundle(project);
    project.keepOnlyDist();
    await project.check('--enable-source-maps', 'main.js');
  },
});

const onPage = (title, bundle, script) => ({
  title: `${title}, for a page`,
  on: RECENT,
  async run(project) {
    useProbe(project);
    await bundle(project);
    project.keepOnlyDist();
    await checkSite(project, script);
  },
});

const oneFile = (format) => async (project) => {
  await withEsbuild(project, 'main.ts', { format, sourcemap: 'inline', minify: format === 'cjs' });
  assert.deepEqual(readdirSync(project.path('dist')), ['main.js', 'package.json']);
};

const ssr = (entry, more) => ({ ssr: { noExternal: true }, build: { ssr: entry, sourcemap: true }, ...more });

/** The library leaves its dependencies out, as most do. The app's bundler takes them in, and has no plugin. */
const asLibrary = (title, bundle) => ({
  title: `a library built by ${title}, in an app that knows nothing of offthread`,
  on: OLDEST,
  async run(project) {
    useProbe(project);
    await bundle(project, 'src/lib/probe.ts', ['offthread', 'greeting']);
    project.write({ 'app.js': "import { probe } from './dist/main.js'; probe().then(console.log);" });
    await checkProgram(project, 'app.js');
    const app = { entryPoints: ['app.js'], outfile: 'app/main.cjs', bundle: true, minify: true, platform: 'node' };
    await build({ ...app, absWorkingDir: project.directory, logLevel: 'error' });
    project.keepOnlyDist('app');
    await checkProgram(project, 'main.cjs');
  },
});

const withAddon = (title, bundle) => ({
  title: `${title} leaves a native add-on out, for threads and for processes`,
  on: RECENT,
  async run(project) {
    useProbe(project);
    project.install('lightningcss');
    project.write({
      'css.ts': `import { transform } from 'lightningcss';
        export const minify = (css: string) => String(transform({ filename: 'a.css', code: Buffer.from(css), minify: true }).code);`,
      'main.ts': `import { ThreadPool } from 'offthread'; import { ProcessPool } from 'offthread/process';
        for (const pool of [new ThreadPool(), new ProcessPool()]) {
          pool.bind(() => import('./css')).minify('a { top: 0px }').then(console.log);
        }`,
    });
    await bundle(project);
    project.remove('node_modules/offthread');
    assert.equal(await project.run('dist/main.js'), 'a{top:0}\n'.repeat(2));
  },
});

export default [
  onServer('esbuild, one ES module', undefined, oneFile('esm')),
  onServer('esbuild, one minified CommonJS file', OLDEST, oneFile('cjs')),
  onPage('esbuild', (project) => withEsbuild(project, 'src/page.ts', { platform: 'browser', minify: true }), 'main.js'),
  // webpack turns an inline function's import() into a reference to its own runtime.
  onServer(
    'webpack, for Node',
    OLDEST,
    (project) => withWebpack(project, 'main.ts', { devtool: 'source-map' }),
    'inline import',
  ),
  onPage('webpack', (project) => withWebpack(project, 'src/page.ts', { target: 'web' }), 'main.js'),
  onServer('Rollup, for Node, in chunks', RECENT, (project) =>
    withRollup(project, 'main.ts', { output: { dir: 'dist', sourcemap: true } }),
  ),
  onServer('Rollup, for Node, as CommonJS', OLDEST, (project) =>
    withRollup(project, 'main.ts', { output: { dir: 'dist', format: 'cjs', sourcemap: true } }),
  ),
  onPage(
    'Rollup',
    (project) => withRollup(project, 'src/page.ts', { browser: true, output: { dir: 'dist' } }),
    'main.js',
  ),
  onServer('Vite, an SSR build', OLDEST, (project) => withVite(project, ssr('main.ts'))),
  onPage('Vite, a build', (project) => {
    project.write({ 'index.html': pageFor('/src/page.ts') });
    return withVite(project, { base: '/site/' });
  }),
  {
    title: "Vite's dev server follows edits, for SSR and for a page, and leaves no threads behind",
    on: RECENT,
    async run(project) {
      useProbe(project);
      configureVite(project, {});
      project.write({
        'index.html': pageFor('/src/page.ts'),
        'src/route.ts': `import { countThreads } from './lib/threads'; import { probe } from './lib/probe';
          export const answer = async () => JSON.stringify({ text: await probe(), threads: countThreads() });`,
        'server.js': `import { createServer } from 'vite';
          const route = (server) => void server.middlewares.use('/route', async (request, response) => {
            response.end(await (await server.ssrLoadModule('/src/route.ts')).answer());
          });
          const server = { host: '127.0.0.1', port: Number(process.argv[2]) };
          (await (await createServer({ server, plugins: [{ name: 'route', configureServer: route }] })).listen()).printUrls();`,
      });
      await withServer(
        (port) => project.start(['server.js', port]),
        async (url) => {
          await checkReloads(project, `${url}/route`);
          await checkPage(url, project);
        },
      );
    },
  },
  {
    title: "under vitest, Vite's plugin gives threads the config's aliases",
    on: RECENT,
    async run(project) {
      useProbe(project);
      configureVite(project, {});
      project.install('vitest');
      project.write({
        'probe.test.ts': `import { expect, test } from 'vitest'; import { probe } from './src/lib/probe';
          test('probe', async () => expect(await probe()).toBe('${expected()}'), 30_000);`,
      });
      assert.match(await project.run(command('vitest'), 'run'), /1 passed/);
    },
  },
  asLibrary('esbuild', (project, entry) => withEsbuild(project, entry, { packages: 'external' })),
  asLibrary('Rollup', (project, entry, external) =>
    withRollup(project, entry, { external, output: { file: 'dist/main.js', inlineDynamicImports: true } }),
  ),
  asLibrary('Vite', (project, entry, external) =>
    withVite(project, { build: { lib: { entry, formats: ['es'], fileName: 'main' }, rollupOptions: { external } } }),
  ),
  withAddon('esbuild', (project) => withEsbuild(project, 'main.ts')),
  withAddon('webpack', (project) => withWebpack(project, 'main.ts', { mode: 'development' })),
  withAddon('Rollup', (project) => withRollup(project, 'main.ts', { output: { dir: 'dist' } })),
  withAddon('Vite', (project) => withVite(project, ssr('main.ts'))),
  {
    title: 'without a plugin, the error names it',
    on: OLDEST,
    async run(project) {
      useImports(project);
      const app = {
        entryPoints: ['report.ts'],
        outfile: 'dist/main.js',
        bundle: true,
        platform: 'node',
        format: 'esm',
      };
      await build({ ...app, absWorkingDir: project.directory, logLevel: 'error' });
      await assert.rejects(
        project.run('dist/main.js'),
        /TypeError: The function that names a module.*offthread\/esbuild/,
      );
    },
  },
];
