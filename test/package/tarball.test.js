import assert from 'node:assert/strict';
import { readFileSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { publint } from 'publint';
import { formatMessage } from 'publint/utils';
import { publicEntries } from '../../scripts/lib/entries.js';
import { root } from '../../scripts/lib/project.js';
import { installInto, run, temporaryDirectory } from './support/consumer.js';

const project = temporaryDirectory(after);
const node = (...args) => run(project, process.execPath, ...args);
const specifiers = publicEntries.map(({ specifier }) => specifier);
// Resolves `require` as jest does.
const COMMONJS_ONLY = '--no-experimental-require-module';
let tarball, warnings;

before(async () => {
  await run(root, 'npm', 'pack', '--pack-destination', project);
  tarball = join(project, readdirSync(project)[0]);
  warnings = await installInto(project, tarball);
});

/** Links the checkout's copies of the optional peers into the project for one test. */
function lendPeers(t) {
  for (const name of ['bullmq', 'ioredis']) {
    symlinkSync(join(root, 'node_modules', name), join(project, 'node_modules', name), 'junction');
    t.after(() => rmSync(join(project, 'node_modules', name)));
  }
}

test('the tarball installs with no warning', () => assert.deepEqual(warnings, []));

test('the tarball holds the build and brings no other package', () => {
  const visible = (path) => readdirSync(join(project, path)).filter((name) => !name.startsWith('.'));
  assert.deepEqual(visible('node_modules'), ['offthread']);
  const contents = visible('node_modules/offthread').filter((name) => name !== 'README.md');
  assert.deepEqual(contents.sort(), ['LICENSE', 'dist', 'package.json']);
});

test('a call runs from import, from require and from the CommonJS build', async () => {
  assert.equal(await node('import.mjs'), '5 on a thread\n');
  assert.equal(await node('require.cjs'), '5 on a thread\n');
  assert.equal(await node(COMMONJS_ONLY, 'require.cjs'), '5 on a thread\n');
});

test('only offthread/remote needs the optional peers, and it says what to install', async () => {
  await node('exports.cjs', ...specifiers.filter((specifier) => specifier !== 'offthread/remote'));
  await assert.rejects(node('exports.cjs', 'offthread/remote'), /npm install bullmq/);
});

test('import and require give one copy of every entry', async (t) => {
  lendPeers(t);
  const entries = JSON.parse(await node('exports.cjs', ...specifiers));
  assert.deepEqual(
    entries.map(({ specifier, isOneCopy }) => [specifier, isOneCopy]),
    specifiers.map((specifier) => [specifier, true]),
  );
});

test('the CommonJS build has the same exports, and its entries share one copy', async (t) => {
  lendPeers(t);
  for (const { imported, required, isOneCopy } of JSON.parse(await node(COMMONJS_ONLY, 'exports.cjs', ...specifiers))) {
    assert.deepEqual(required, imported);
    assert.equal(isOneCopy, false, 'the ES module was loaded in its place');
  }
  assert.equal(await node(COMMONJS_ONLY, 'classic.cjs'), '5 on a thread true\ntrue\n');
});

test('the offthread command is installed', async () => {
  assert.match(await run(project, 'npm', 'exec', '--offline', '--', 'offthread', '--help'), /offthread serve/);
});

test('publint has nothing to say', async () => {
  const { messages, pkg } = await publint({ pack: { tarball: new Uint8Array(readFileSync(tarball)).buffer } });
  assert.deepEqual(
    messages.map((message) => formatMessage(message, pkg)),
    [],
  );
});

test('arethetypeswrong finds no problem under any module resolution', async () => {
  const attw = join(root, 'node_modules/@arethetypeswrong/cli/dist/index.js');
  assert.match(await node(attw, tarball, '--no-definitely-typed', '--profile', 'strict'), /No problems found/);
});
