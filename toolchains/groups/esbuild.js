import assert from 'node:assert/strict';
import { build } from 'esbuild';
import { ADVISES_WORKER, useEnum, useWorker } from '../lib/variants.js';

async function bundle(project, format, entryPoints, options) {
  useEnum(project);
  const { warnings } = await build({
    absWorkingDir: project.directory,
    entryPoints,
    outdir: 'dist',
    bundle: true,
    platform: 'node',
    format,
    sourcemap: true,
    logLevel: 'silent',
    ...options,
  });
  assert.deepEqual(warnings, []);
  project.write({ 'dist/package.json': { type: format === 'esm' ? 'module' : 'commonjs' } });
}

const deploys = (format, worker, options) => async (project) => {
  useWorker(project, worker);
  await bundle(project, format, ['main.ts', 'worker.ts'], options);
  project.keepOnlyDist();
  await project.check('--enable-source-maps', 'main.js');
};

const forgets = (format) => async (project) => {
  useWorker(project, undefined);
  await bundle(project, format, ['report.ts']);
  assert.match(await project.run('dist/report.js'), ADVISES_WORKER);
};

const URL_OF_WORKER = "new URL('./worker.js', import.meta.url)";

export default [
  { title: 'ES modules', run: deploys('esm', URL_OF_WORKER) },
  {
    title: 'ES modules, split and minified',
    run: deploys('esm', `() => new Worker(${URL_OF_WORKER})`, { minify: true, splitting: true }),
  },
  { title: 'CommonJS, minified', run: deploys('cjs', '() => new Worker(`${__dirname}/worker.js`)', { minify: true }) },
  {
    title: 'with offthread left out of the bundle, no worker option is needed',
    async run(project) {
      await bundle(project, 'esm', ['main.ts', 'work.ts', 'other.ts'], { packages: 'external', splitting: true });
      await project.check('--enable-source-maps', 'dist/main.js');
    },
  },
  { title: 'an ES module bundle with no worker option says to add one', run: forgets('esm') },
  { title: 'a CommonJS bundle with no worker option says to add one', run: forgets('cjs') },
];
