import assert from 'node:assert/strict';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { command } from '../lib/project.js';
import { tools } from '../lib/runtimes.js';
import { useCommonJs, useEnum, usePathAlias, useWorker, without } from '../lib/variants.js';

const tsx = command('tsx');
const loader = pathToFileURL(join(tools, 'tsx/dist/loader.mjs')).href;

/** A project that only a real compiler can run. */
function prepare(project, { installed = true, commonJs = false } = {}) {
  if (installed) project.install('tsx');
  useEnum(project);
  usePathAlias(project);
  if (commonJs) useCommonJs(project);
  // Node 20 gives a blocked thread no way to load an ES module through a loader, so tsx makes a CommonJS copy.
  else if (project.runtime.name === 'node20') without(project, 'one instance of a module');
  return project;
}

export default [
  { title: 'the tsx command', run: (project) => prepare(project).check(tsx, 'main.ts') },
  { title: 'node --import tsx', run: (project) => prepare(project).check('--import', 'tsx', 'main.ts') },
  {
    title: 'the tsx command, in a CommonJS project',
    run: (project) => prepare(project, { commonJs: true }).check(tsx, 'main.ts'),
  },
  {
    title: 'node --require tsx/cjs, in a CommonJS project',
    run: (project) => prepare(project, { commonJs: true }).check('--require', 'tsx/cjs', 'main.ts'),
  },
  {
    title: 'a tsx command from outside the project, as with npx or a global install',
    run: (project) => prepare(project, { installed: false }).check(tsx, 'main.ts'),
  },
  {
    title: 'a tsx from outside the project, given only in NODE_OPTIONS',
    run(project) {
      project.env.NODE_OPTIONS = `--import=${loader}`;
      return prepare(project, { installed: false }).check('main.ts');
    },
  },
  {
    title: 'the worker option names a TypeScript entry',
    run(project) {
      useWorker(project, "new URL('./worker.js', import.meta.url)");
      return prepare(project).check(tsx, 'main.ts');
    },
  },
  {
    title: 'a worker factory whose TypeScript entry Node cannot load says to pass the URL',
    on: ['node20'],
    async run(project) {
      useWorker(project, "() => new Worker(new URL('./worker.ts', import.meta.url))");
      project.replace('report.ts', 'task.resultSync()', 'await task');
      assert.match(await prepare(project).run(tsx, 'report.ts'), /^ThreadCrashedError: .*pass the URL itself/);
    },
  },
  {
    title: 'a JavaScript program binds TypeScript, with tsx installed but not started',
    async run(project) {
      prepare(project).write({
        'plain.js': `import { InlineExecutor, ThreadPool } from 'offthread';
          for (const executor of [new ThreadPool(), new InlineExecutor()]) {
            const work = executor.bind(new URL('./work.ts', import.meta.url));
            console.log(Object.values(await work.describe(2, 3)).join());
          }`,
      });
      assert.equal(await project.run('plain.js'), '5,1,false\n5,1,true\n');
    },
  },
  {
    title: 'a JavaScript module that imports TypeScript loads, and so does a path alias',
    async run(project) {
      prepare(project).write({
        'barrel.js': "export * from './work.ts';",
        'plain.js': `import { ThreadPool } from 'offthread';
          for (const module of [new URL('./barrel.js', import.meta.url), '@app/work.js']) {
            console.log(await new ThreadPool().bind(module).echo('loaded'));
          }`,
      });
      assert.equal(await project.run(tsx, 'plain.js'), 'loaded\nloaded\n');
    },
  },
];
