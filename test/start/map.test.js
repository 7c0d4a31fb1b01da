import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync, cpSync, linkSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from '../../scripts/lib/project.js';
import { MAIN, makeTree, map, start } from './support.js';

const posixOnly = { skip: process.platform === 'win32' };

test('npm start maps a directory named from where the user stands', posixOnly, async (t) => {
  const cwd = makeTree(t, { 'tree/big/zeros': Buffer.alloc(3e6), 'tree/noise': randomBytes(5000), 'tree/empty': '' });
  const { code, stdout, stderr } = await start(t, 'npm', ['--prefix', root, '-s', 'start', '--', 'tree'], { cwd })
    .ended;
  assert.equal(stderr, '', 'there is no progress bar off a terminal');
  assert.match(stdout, /^tree: 3 files, 1 folder, 3\.0 MB, \d\.\d kB compressed$/m);
  assert.match(stdout, /3\.0 MB +\d\.\d kB +█+ +big\/\n.*└ zeros\n +5\.0 kB +5\.0 kB +░+ +noise\n/);
  assert.match(stdout, /^Duplicates: none$/m);
  assert.match(
    stdout,
    /worst event-loop stall\n +pool, \d+ threads?( +[\d.]+ m?s){2}\n +one thread( +[\d.]+ m?s){2}\n/,
  );
  assert.match(stdout, /with the same hashes/);
  assert.equal(code, 0);
});

test('duplicates are files with equal contents; empty files and hard links are not', async (t) => {
  const content = randomBytes(2_500_000);
  const lastByteDiffers = Buffer.from(content);
  lastByteDiffers[content.length - 1] ^= 1;
  const directory = makeTree(t, { a: content, 'sub/b': content, c: lastByteDiffers, d: '', e: '' });
  linkSync(join(directory, 'c'), join(directory, 'c2'));
  const { stdout } = await map(t, directory, '--no-compare');
  assert.match(stdout, /1 set of identical files, 2\.5 MB in extra copies\n {2}2 copies of 2\.5 MB\n +a\n +sub.b\n\n/);
  assert.match(stdout, /1 extra hard link not counted/);
  assert.doesNotMatch(stdout, /one thread/);
});

test('link loops, broken links and pipes are named and skipped', posixOnly, async (t) => {
  const directory = makeTree(t, { 'sub/file': 'text' });
  const links = { 'sub/up': '..', self: 'self', ping: 'pong', pong: 'ping', dangling: 'nowhere', fine: 'sub' };
  for (const [path, target] of Object.entries(links)) symlinkSync(target, join(directory, path));
  execFileSync('mkfifo', [join(directory, 'pipe')]);
  const { code, stdout } = await map(t, directory);
  assert.match(stdout, /: 1 file, 1 folder, 4 B/);
  assert.match(stdout, /1 symbolic link not followed/);
  for (const path of ['sub/up', 'self', 'ping', 'pong']) assert.ok(stdout.includes(`  ${path}: link loop`), path);
  assert.match(stdout, /dangling: broken link/);
  assert.match(stdout, /pipe: not a regular file \(a named pipe\)/);
  assert.equal(code, 0);
});

test('unreadable files and folders are named, and the rest is mapped', posixOnly, async (t) => {
  const directory = makeTree(t, { open: 'text', secret: 'hidden', 'vault/inner': 'hidden' });
  // Root can read anything, so it runs a copy of the program as an ordinary user.
  const isRoot = process.getuid() === 0;
  const cwd = makeTree(t);
  for (const part of ['package.json', 'dist', 'examples/disk-map']) {
    cpSync(join(root, part), join(cwd, part), { recursive: true });
  }
  const run = (target) => start(t, process.execPath, [MAIN, target], { cwd, uid: isRoot ? 65534 : undefined }).ended;
  for (const name of ['secret', 'vault']) chmodSync(join(directory, name), 0);
  const [whole, vault] = await Promise.all([run(directory), run(join(directory, 'vault'))]);
  chmodSync(join(directory, 'vault'), 0o755);

  assert.match(whole.stdout, /: 1 file, 1 folder, 4 B/);
  assert.match(whole.stdout, /Skipped: 2 paths\n {2}secret: permission denied\n {2}vault\/: permission denied\n/);
  assert.equal(whole.code, 0);
  assert.match(vault.stderr, /^Cannot map .*vault: permission denied\./);
  assert.equal(vault.code, 1);
});

test(
  'odd names are read, and shown without driving the terminal',
  { skip: process.platform !== 'linux' },
  async (t) => {
    const names = ['a b#%é.txt', 'line\nbreak', '\x1b[31mred', '-rf', '線程'];
    const directory = join(makeTree(t, Object.fromEntries(names.map((name) => [`é #/${name}`, name]))), 'é #');
    writeFileSync(Buffer.concat([Buffer.from(`${directory}/not-utf8-`), Buffer.of(0xff)]), 'bytes');
    const { stdout } = await map(t, directory);
    assert.match(stdout, /: 6 files/);
    for (const shown of ['a b#%é.txt', 'line\\x0abreak', '\\x1b[31mred', '-rf', '線程', 'not-utf8-\ufffd']) {
      assert.ok(stdout.includes(`  ${shown}\n`), shown);
    }
    assert.ok(!stdout.includes('\x1b') && !stdout.includes('Skipped'));
  },
);

test('an empty directory is not an error', async (t) => {
  const directory = makeTree(t);
  assert.deepEqual(await map(t, directory), { code: 0, stdout: `${directory}: no files to read\n`, stderr: '' });
});

test('what is not a directory is refused in one line', posixOnly, async (t) => {
  const directory = makeTree(t, { file: 'text' });
  symlinkSync('loop', join(directory, 'loop'));
  const reasons = { missing: 'no such directory', file: 'it is not a directory', loop: 'link loop' };
  for (const [name, reason] of Object.entries(reasons)) {
    const { code, stdout, stderr } = await map(t, join(directory, name));
    assert.match(stderr, new RegExp(`^Cannot map .*${name}: ${reason}.*\n$`));
    assert.deepEqual({ code, stdout }, { code: 1, stdout: '' });
  }
});

test('wrong arguments get the usage', async (t) => {
  for (const args of [['--fast'], ['one', 'two']]) {
    const { code, stderr } = await map(t, ...args);
    assert.match(stderr, /Usage: npm start/);
    assert.equal(code, 2);
  }
});
