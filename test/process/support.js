import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { post } from 'offthread';
import { ProcessPool } from 'offthread/process';
import { cases } from '../browser/fixtures/cases.js';

export const WORK = new URL('./fixtures/work.js', import.meta.url);

/** A pool that is closed when test `t` ends, whatever it still runs, and the fixtures bound to it. */
export function processesFor(t, options) {
  const pool = new ProcessPool({ processes: 1, ...options });
  t.after(() => pool.close({ timeout: 0 }).catch(() => {}));
  return { pool, work: pool.bind(WORK) };
}

/** A `post` callback, and a promise for its first message. Shared memory cannot order events between processes. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return [post(open), opened];
}

/** A process that has died, and that nobody has collected yet, does not run. */
export function isRunning(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** Polls the task without yielding, and gives its result. */
export function pollUntilComplete(task) {
  for (const deadline = Date.now() + 20_000; !task.isCompleted;) assert.ok(Date.now() < deadline, 'polled in vain');
  return task.resultSync();
}

/** Makes a test of each shared case whose title `isChosen`. */
export function testSharedCases(prefix, isChosen) {
  const worker = new URL('../browser/fixtures/worker.js', import.meta.url);
  for (const [title, run] of Object.entries({ ...cases.everywhere, ...cases.withSharedMemory })) {
    if (!isChosen(title, title in cases.everywhere)) continue;
    test(`${prefix}, ${title}`, { timeout: 60_000 }, (t) =>
      run(({ threads = 2, ...options } = {}) => {
        const { pool } = processesFor(t, { worker, processes: threads, ...options });
        return { pool, work: pool.bind('work') };
      }),
    );
  }
}
