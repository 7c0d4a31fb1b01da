// Builds a project with each bundler and its plugin. `entry` is a source file, and the output is dist/main.js.
import assert from 'node:assert/strict';
import { command } from './project.js';

const json = JSON.stringify;
/** The project's alias `@app` stands for the folder that its tsconfig.json says. */
const ALIAS = `resolve(JSON.parse(readFileSync('tsconfig.json')).compilerOptions.paths['@app/*'][0].slice(0, -2))`;
const PRELUDE = "import { readFileSync } from 'node:fs'; import { resolve } from 'node:path';";

export async function withEsbuild(project, entry, options) {
  project.install('esbuild');
  const settings = {
    entryPoints: [entry],
    outfile: 'dist/main.js',
    bundle: true,
    platform: 'node',
    format: 'esm',
    ...options,
  };
  project.write({
    'build.mjs': `import { build } from 'esbuild'; import offthread from 'offthread/esbuild';
      await build({ ...${json(settings)}, plugins: [offthread()] });`,
  });
  assert.equal(await project.run('build.mjs'), '');
  project.write({ 'dist/package.json': { type: settings.format === 'esm' ? 'module' : 'commonjs' } });
}

// With tsc, which also runs under Wine.
const TYPESCRIPT_LOADER = `module.exports = function (source) {
  const compilerOptions = { target: 'es2022', module: 'esnext', sourceMap: true };
  const { outputText, sourceMapText } = require('typescript').transpileModule(source, { compilerOptions });
  this.callback(null, outputText, { ...JSON.parse(sourceMapText), sources: [this.resourcePath] });
};`;

/** The config is CommonJS, as most are. */
export async function withWebpack(project, entry, options) {
  project.install('typescript');
  project.write({
    'ts-loader.cjs': TYPESCRIPT_LOADER,
    'webpack.config.cjs': `const { readFileSync } = require('node:fs'); const { resolve } = require('node:path');
      const offthread = require('offthread/webpack');
      module.exports = {
        mode: 'production',
        target: 'node20',
        entry: './${entry}',
        performance: false,
        resolve: { extensions: ['.ts', '.js'], extensionAlias: { '.js': ['.ts', '.js'] }, alias: { '@app': ${ALIAS} } },
        module: { rules: [{ test: /\\.ts$/, loader: './ts-loader.cjs' }] },
        plugins: [offthread()],
        ...${json(options)},
      };`,
  });
  await project.run(command('webpack-cli'), '--fail-on-warnings');
  project.write({ 'dist/package.json': { type: 'commonjs' } });
}

export async function withRollup(project, entry, { browser = false, external = [], output }) {
  project.installFramework('rollup', '@rollup/plugin-alias', '@rollup/plugin-commonjs', '@rollup/plugin-node-resolve');
  project.install('esbuild');
  project.write({
    'rollup.config.js': `${PRELUDE}
      import alias from '@rollup/plugin-alias';
      import commonjs from '@rollup/plugin-commonjs';
      import { nodeResolve } from '@rollup/plugin-node-resolve';
      import { transformSync } from 'esbuild';
      import offthread from 'offthread/rollup';
      const typescript = {
        name: 'typescript',
        transform: (code, id) => id.endsWith('.ts') ? transformSync(code, { loader: 'ts', sourcemap: true }) : null,
      };
      export default {
        input: '${entry}',
        external: ${json(external)},
        output: ${json({ format: 'es', entryFileNames: output.dir && 'main.js', ...output })},
        onwarn(warning) { if (warning.code !== 'CIRCULAR_DEPENDENCY') throw warning; },
        plugins: [
          offthread(),
          alias({ entries: { '@app': ${ALIAS} } }),
          nodeResolve({ browser: ${browser}, extensions: ['.ts', '.js'] }),
          commonjs(),
          typescript,
        ],
      };`,
  });
  await project.run('node_modules/rollup/dist/bin/rollup', '--config');
  project.write({ 'dist/package.json': { type: output.format === 'cjs' ? 'commonjs' : 'module' } });
}

export function configureVite(project, config) {
  project.install('vite');
  project.write({
    'vite.config.js': `${PRELUDE} import offthread from 'offthread/vite';
      export default { ...${json(config)}, resolve: { alias: { '@app': ${ALIAS} } }, plugins: [offthread()] };`,
  });
}

export async function withVite(project, config) {
  configureVite(project, config);
  assert.equal(await project.run(command('vite'), 'build', '--logLevel', 'warn'), '');
  project.write({ 'dist/package.json': { type: 'module' } });
}
