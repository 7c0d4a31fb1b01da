import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { root } from '../../../scripts/lib/project.js';

// What `npm test` and `node --test` leave in the environment describes the checkout, not a user's project.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(npm_config_local_prefix|npm_package_|NODE_TEST_)/.test(name)),
);

/** Runs a program and gives what it printed. A failure's message holds all of its output. */
export async function run(cwd, command, ...args) {
  return (await capture(cwd, command, ...args)).stdout;
}

async function capture(cwd, command, ...args) {
  const shell = command === 'npm' && process.platform === 'win32';
  try {
    return await promisify(execFile)(command, args, { cwd, env, shell });
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
  }
}

/** A directory outside the checkout, removed by the hook `after`. */
export function temporaryDirectory(after) {
  const directory = mkdtempSync(join(tmpdir(), 'offthread-package-'));
  after(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** Makes `directory` a user's project that has installed offthread from `source`, and gives npm's warnings. */
export async function installInto(directory, source) {
  cpSync(join(root, 'test/package/fixtures'), directory, { recursive: true });
  writeFileSync(join(directory, 'package.json'), '{ "private": true }\n');
  const flags = ['--prefer-offline', '--no-audit', '--no-fund', '--loglevel=warn'];
  const { stderr } = await capture(directory, 'npm', 'install', ...flags, source);
  // Warnings about the machine's own npm settings are not the package's.
  return stderr.split('\n').filter((line) => /^npm warn/i.test(line) && !/\b(config|cli)\b/.test(line));
}
