// Node for Windows, under Wine. The projects' paths have a drive letter and a space.
import assert from 'node:assert/strict';
import { withEsbuild, withWebpack } from '../lib/bundlers.js';
import { command } from '../lib/project.js';
import { useCommonJs, useImports, usePlugin, useTsExtensions, without } from '../lib/variants.js';
import { hasWine, useWindows } from '../lib/wine.js';

/** `prepare` runs on this machine, and `run` on Windows. */
const onWindows = (title, prepare, run) => ({
  title,
  // Node 24 needs ways to reserve memory that Debian's Wine 8 lacks.
  on: ['node22'],
  missing: hasWine ? undefined : 'wine',
  async run(project) {
    await prepare(project);
    await useWindows(project);
    await run(project);
  },
});

function checkDeployed(project) {
  project.keepOnlyDist();
  return project.check('--enable-source-maps', 'main.js');
}

async function compile(project) {
  useCommonJs(project);
  useImports(project);
  const flags = '--module commonjs --target es2022 --esModuleInterop --noCheck --sourceMap --outDir dist';
  await project.run(command('typescript', 'tsc'), 'main.ts', ...flags.split(' '));
}

const PROCESSES = `import { ProcessPool } from 'offthread/process';
  const work = new ProcessPool({ processes: 1, grace: 50 }).bind(() => import('./work.js'));
  const nameOf = (task) => task.then(String, (error) => error.name);
  console.log(await work.echo('call'), await work.applyTwice((n) => n + 1));
  console.log(await nameOf(work.exit()), (await work.echo(new Uint8Array(3_000_000))).length);
  console.log(await nameOf(work.spin.with({ timeout: 200 })(new AbortController().signal, () => {})), await work.echo('next'));`;

export default [
  onWindows(
    'ProcessPool calls, calls back, outlives a crash and a stuck call, and lets the program exit',
    (project) => project.write({ 'processes.js': PROCESSES }),
    async (project) =>
      assert.equal(await project.run('processes.js'), 'call 3\nThreadCrashedError 3000000\nTimeoutError next\n'),
  ),
  onWindows('TypeScript, with modules named by URL', useTsExtensions, (project) => project.check('main.ts')),
  onWindows('CommonJS from tsc, with modules named by import', compile, (project) =>
    project.check('--enable-source-maps', 'dist/main.js'),
  ),
  // esbuild itself does not start under Wine 8.
  onWindows(
    "the output of esbuild's plugin",
    (project) => {
      usePlugin(project);
      return withEsbuild(project, 'main.ts', { sourcemap: true });
    },
    checkDeployed,
  ),
  onWindows("webpack's plugin and its output", usePlugin, async (project) => {
    without(project, 'inline import');
    await withWebpack(project, 'main.ts', { devtool: 'source-map' });
    await checkDeployed(project);
  }),
];
