import assert from 'node:assert/strict';
import { command } from '../lib/project.js';
import { useCommonJs, useEnum } from '../lib/variants.js';

const SOURCES = ['main.ts', 'work.ts', 'other.ts'];

async function compile(project, module) {
  useEnum(project);
  const flags = `--noCheck --types node --target es2022 --module ${module} --esModuleInterop --sourceMap --outDir dist`;
  project.install('@types/node');
  await project.run(command('typescript', 'tsc'), ...flags.split(' '), ...SOURCES);
}

export default [
  {
    title: 'ES modules from tsc, with --enable-source-maps',
    async run(project) {
      await compile(project, 'nodenext');
      await project.check('--enable-source-maps', 'dist/main.js');
    },
  },
  {
    title: 'CommonJS from tsc, and again with two copies of the library on each thread',
    async run(project) {
      useCommonJs(project);
      await compile(project, 'commonjs');
      await project.check('--enable-source-maps', 'dist/main.js');
      // `require` now gets the CommonJS build, while the thread's entry is still the ES module.
      await project.check('--enable-source-maps', '--no-experimental-require-module', 'dist/main.js');
    },
  },
  {
    title: "the program's own --require hook for .ts files is used",
    run(project) {
      useCommonJs(project);
      useEnum(project);
      project.install('typescript');
      project.write({
        'hook.cjs': `const ts = require('typescript');
          require.extensions['.ts'] = (module, fileName) => {
            const source = ts.sys.readFile(fileName).replace(/(from '\\.\\/\\w+)\\.js/g, '$1');
            const compilerOptions = { module: 'commonjs', target: 'es2022', esModuleInterop: true, inlineSourceMap: true };
            module._compile(ts.transpileModule(source, { fileName, compilerOptions }).outputText, fileName);
          };`,
        'start.cjs': "require('./main.ts');",
      });
      return project.check('--enable-source-maps', '--require', './hook.cjs', 'start.cjs');
    },
  },
  {
    title: 'with no loader at all, the error says what to install',
    async run(project) {
      project.write({
        'plain.js': `import { InlineExecutor, ThreadPool } from 'offthread';
          const url = new URL('./work.ts', import.meta.url);
          const report = (error) => console.log(error.name, JSON.stringify(error.message));
          await new ThreadPool().bind(url).echo(1).catch(report);
          try { new InlineExecutor().bind(url).echo(1).resultSync(); } catch (error) { report(error); }`,
      });
      const flags = project.runtime.name === 'node20' ? [] : ['--no-experimental-strip-types'];
      assert.match(await project.run(...flags, 'plain.js'), /^(ModuleLoadError .*work\.ts.*npm install tsx.*\n){2}$/);
    },
  },
];
