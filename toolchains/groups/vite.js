import assert from 'node:assert/strict';
import { command } from '../lib/project.js';
import { ADVISES_WORKER, useEnum, useWorker, without } from '../lib/variants.js';

const WORKER = "new URL('./worker.js', import.meta.url)";

function develop(project) {
  useEnum(project);
  project.install('vite', 'tsx');
  project.write({
    'server.js': `import { createServer } from 'vite';
      const server = await createServer({ server: { middlewareMode: true, ws: false, watch: null }, logLevel: 'warn' });
      const { checks } = await server.ssrLoadModule('/checks.ts');
      for (const [, check] of checks) await check();
      await server.close();
      console.log('all', checks.length, 'checks passed');`,
  });
  return project.check('server.js');
}

async function bundle(project, input) {
  useEnum(project);
  const config = {
    ssr: { noExternal: true },
    build: { ssr: true, assetsDir: '', sourcemap: true, rollupOptions: { input } },
  };
  project.write({ 'vite.config.js': `export default ${JSON.stringify(config)};` });
  assert.equal(await project.run(command('vite'), 'build', '--logLevel', 'warn'), '');
  project.write({ 'dist/package.json': { type: 'module' } });
  project.keepOnlyDist();
}

export default [
  {
    title: 'an SSR build that binds a URL names the plugin',
    on: ['node24'],
    async run(project) {
      await project.run(command('vite'), 'build', '--ssr', 'report.ts');
      assert.match(await project.run('dist/report.js'), /^ModuleLoadError: [^]*bundler[^]*offthread\/vite/);
    },
  },
  {
    title: 'SSR dev, binding a URL',
    run(project) {
      if (project.runtime.name === 'node20') without(project, 'one instance of a module');
      return develop(project);
    },
  },
  {
    title: 'SSR dev, with the worker option',
    run(project) {
      useWorker(project, WORKER);
      return develop(project);
    },
  },
  {
    title: 'SSR build of the same source',
    async run(project) {
      useWorker(project, WORKER);
      await bundle(project, ['main.ts', 'worker.ts']);
      await project.check('--enable-source-maps', 'main.js');
    },
  },
  {
    title: 'an SSR build with no worker option says to add one',
    async run(project) {
      useWorker(project, undefined);
      await bundle(project, ['report.ts']);
      assert.match(await project.run('report.js'), ADVISES_WORKER);
    },
  },
];
