// npm test [-- test/pool test/task/when.test.js --test-name-pattern=close]
// Paths choose the files; flags go to `node --test`.
import { spawn } from 'node:child_process';
import { statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { relative, resolve } from 'node:path';
import { ensureBuilt } from './lib/ensure-built.js';
import { filesUnder, root } from './lib/project.js';

// Node 24 applies this to each test; 20 and 22 apply it to each file.
const TIMEOUT_MS = 300_000;

const args = process.argv.slice(2);
const flags = args.filter((arg) => arg.startsWith('-'));
const paths = args.filter((arg) => !arg.startsWith('-'));

function testsIn(path) {
  const stats = statSync(resolve(root, path), { throwIfNoEntry: false });
  if (stats?.isFile()) return [path];
  const files = stats ? filesUnder(resolve(root, path), ['fixtures', 'node_modules']) : [];
  const tests = files.filter((file) => file.endsWith('.test.js')).map((file) => relative(root, file));
  if (tests.length > 0) return tests;
  console.error(`No tests in ${path}. Name a file or folder under test/, and write flags as --name=value.`);
  process.exit(1);
}

const files = (paths.length > 0 ? paths : ['test']).flatMap(testsIn);
await ensureBuilt();

const defaults = [
  `--test-timeout=${TIMEOUT_MS}`,
  `--test-concurrency=${Math.min(availableParallelism(), 4)}`,
  '--test-reporter=spec',
].filter((flag) => !flags.some((given) => given.split('=')[0] === flag.split('=')[0]));

const runner = spawn(process.execPath, ['--test', ...defaults, ...flags, ...files], { cwd: root, stdio: 'inherit' });
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => runner.kill(signal));
runner.on('exit', (code) => process.exit(code ?? 1));
