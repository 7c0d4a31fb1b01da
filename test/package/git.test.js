import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { basename } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { root } from '../../scripts/lib/project.js';
import { installInto, run, temporaryDirectory } from './support/consumer.js';

test('installed from a git URL, the package builds itself and runs a call', async (t) => {
  const [repository, project] = [0, 1].map(() => temporaryDirectory((cleanUp) => t.after(cleanUp)));
  // A repository made from the working tree, so that changes are tested before they are committed.
  const filter = (path) => !['.git', 'node_modules', 'dist', 'test'].includes(basename(path)) || path === root;
  cpSync(root, repository, { recursive: true, filter });
  const settings = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgsign=false'];
  const git = (...args) => run(repository, 'git', ...settings.flatMap((setting) => ['-c', setting]), ...args);
  await git('init');
  await git('add', '.');
  await git('commit', '--message', 'Copy the working tree');

  await installInto(project, `git+${pathToFileURL(repository).href}`);
  assert.equal(await run(project, process.execPath, 'import.mjs'), '5 on a thread\n');
  assert.equal(await run(project, process.execPath, 'require.cjs'), '5 on a thread\n');
});
