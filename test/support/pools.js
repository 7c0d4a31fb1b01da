import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ThreadPool } from 'offthread';
import { onProcesses } from './gate.js';

const { ProcessPool } = onProcesses ? await import('offthread/process') : {};

/** A ThreadPool, or with OFFTHREAD_TEST_POOL=processes a ProcessPool with the same options. */
export function createPool(options) {
  if (!onProcesses) return new ThreadPool(options);
  const { threads, ...rest } = options ?? {};
  return new ProcessPool({ processes: threads, ...rest });
}

/** A pool that is closed when test `t` ends, whatever it still runs, and `module` bound to it. */
export function poolFor(t, module, options) {
  const pool = createPool(options);
  t.after(() => pool.close({ timeout: 0 }).catch(() => {}));
  return { pool, mod: pool.bind(module) };
}

/** A path in a folder that is removed when test `t` ends. */
export function tempFile(t) {
  const folder = mkdtempSync(join(tmpdir(), 'offthread-'));
  t.after(() => rmSync(folder, { recursive: true }));
  return join(folder, 'file');
}

/** What the task rejects with. */
export function errorOf(task) {
  return task.then(
    (value) => assert.fail(`expected a rejection, but got ${String(value)}`),
    (error) => error,
  );
}

export const range = (length) => Array.from({ length }, (_, index) => index);

/** Options for a test that the message transport cannot pass. */
export const needsSharedMemory = { skip: process.env.OFFTHREAD_TRANSPORT === 'messages' && 'needs shared memory' };

/** Options for a test of something that a ProcessPool does not do, by design. docs/processes.md lists those. */
export const threadsOnly = (reason) => (onProcesses ? { skip: `on processes, ${reason}` } : needsSharedMemory);
export const blocksOnTask = threadsOnly('blocking on a task is refused');
export const neverYields = threadsOnly("calls and results need the caller's event loop");
export const nestsElsewhere = threadsOnly('a nested call runs in the process that makes it');
