import { setTimeout as delay } from 'node:timers/promises';
import { command } from '../lib/project.js';
import { STRIPPING_NODES } from '../lib/runtimes.js';

/** Changes a file that only a thread has loaded, and expects the program to run again. */
async function restarts(project, extension, ...args) {
  project.write({
    [`start.${extension}`]: `import { ThreadPool } from 'offthread';
      console.log('version', await new ThreadPool().bind(new URL('./task.js', import.meta.url)).version());`,
    [`task.${extension}`]: `export { version } from './deep.${extension}';`,
    [`deep.${extension}`]: 'export const version = () => 1;',
  });
  const watcher = project.start([...args, `start.${extension}`], { timeout: 30_000 });
  try {
    await watcher.printed(/version 1/);
    // Nothing says when the watcher has begun to watch the file, so it is saved until that shows.
    const restarted = watcher.printed(/version 2/).then(() => true);
    do project.write({ [`deep.${extension}`]: 'export const version = () => 2;' });
    while (!(await Promise.race([restarted, delay(5000, false, { ref: false })])));
  } finally {
    watcher.stop();
  }
}

export default [
  {
    title: "node --watch restarts when a thread's module changes",
    run: (project) => restarts(project, 'js', '--watch'),
  },
  { title: 'the same with type stripping', on: STRIPPING_NODES, run: (project) => restarts(project, 'ts', '--watch') },
  {
    title: 'the same with --import tsx',
    run(project) {
      project.install('tsx');
      return restarts(project, 'ts', '--watch', '--import', 'tsx');
    },
  },
  { title: 'the same with tsx watch', run: (project) => restarts(project, 'ts', command('tsx'), 'watch') },
];
