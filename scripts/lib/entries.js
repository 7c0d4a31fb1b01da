import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './project.js';

/**
 * Each file in dist/ that something starts from. Those with a `specifier` can be imported by users, and those
 * `onIndex` load the main entry's chunks whole. One that `standsAlone` shares no chunk, and others import its file.
 */
export const entries = [
  { name: 'index', source: 'src/index.ts', specifier: 'offthread', browser: true },
  { name: 'classic', source: 'src/classic/index.ts', specifier: 'offthread/classic', browser: true, onIndex: true },
  { name: 'worker', source: 'src/worker.ts', specifier: 'offthread/worker', browser: true },
  { name: 'remote', source: 'src/remote/index.ts', specifier: 'offthread/remote', onIndex: true },
  { name: 'process', source: 'src/process/index.ts', specifier: 'offthread/process', onIndex: true },
  { name: 'process-child', source: 'src/process/child.ts' },
  { name: 'thread', source: 'src/thread-entry.ts', browser: true },
  { name: 'remote-thread', source: 'src/remote/thread.ts', onIndex: true },
  { name: 'remote-io-thread', source: 'src/remote/io-thread.ts', onIndex: true },
  { name: 'cli', source: 'src/remote/cli.ts', executable: true, onIndex: true },
  { name: 'load', source: 'src/platform/node/load.ts', standsAlone: true },
  { name: 'vite-hooks', source: 'src/platform/node/vite-hooks.ts', standsAlone: true },
].filter(({ source }) => existsSync(join(root, source)));

export const publicEntries = entries.filter(({ specifier }) => specifier);
