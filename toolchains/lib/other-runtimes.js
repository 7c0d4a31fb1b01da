import assert from 'node:assert/strict';

/** For Bun and Deno, which give a blocked caller no sign of a thread's end. `args` come before the script. */
export async function checkFailedEntryWhileBlocked(project, ...args) {
  project.write({
    'broken.mjs': `throw new Error('no entry');`,
    'blocked.mjs': `
      import { ThreadPool } from 'offthread';
      const pool = new ThreadPool({ threads: 1, worker: new URL('./broken.mjs', import.meta.url) });
      try {
        pool.run(() => 1).resultSync();
      } catch (error) {
        console.log(error.name, error.message);
      }`,
  });
  assert.match(await project.run(...args, 'blocked.mjs'), /^ThreadCrashedError .*its entry did not load/m);
}
