import assert from 'node:assert/strict';
import { command } from '../lib/project.js';
import { ADVISES_WORKER, useEnum, useWorker, without } from '../lib/variants.js';

async function bundle(project, entry, mode) {
  useEnum(project);
  project.install('esbuild');
  // webpack turns import() into a reference to its own runtime.
  without(project, 'inline import');
  project.write({
    'ts-loader.cjs': `module.exports = function (source) {
      const options = { loader: 'ts', sourcemap: true, sourcefile: this.resourcePath };
      const { code, map } = require('esbuild').transformSync(source, options);
      this.callback(null, code, JSON.parse(map));
    };`,
    'webpack.config.js': `export default {
      mode: '${mode}',
      target: 'node20',
      entry: '${entry}',
      devtool: 'source-map',
      resolve: { extensionAlias: { '.js': ['.ts', '.js'] } },
      module: { rules: [{ test: /\\.ts$/, loader: './ts-loader.cjs' }] },
    };`,
  });
  await project.run(command('webpack-cli'), '--fail-on-warnings');
  project.keepOnlyDist();
}

const deploys = (mode) => async (project) => {
  useWorker(project, "() => new Worker(new URL('./worker.ts', import.meta.url))");
  await bundle(project, './main.ts', mode);
  await project.check('--enable-source-maps', 'main.js');
};

export default [
  { title: 'production', run: deploys('production') },
  { title: 'development', run: deploys('development') },
  {
    title: 'a bundle with no worker option says to add one',
    async run(project) {
      useWorker(project, undefined);
      await bundle(project, './report.ts', 'development');
      assert.match(await project.run('main.js'), ADVISES_WORKER);
    },
  },
];
