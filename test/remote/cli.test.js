import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { RemoteExecutor, serve } from 'offthread/remote';
import { root } from '../../scripts/lib/project.js';
import { freePort } from '../../scripts/lib/redis-server.js';
import { cli, fixture, needsRedis, node, ownRedis, stage, Trail } from './support.js';

const unreachable = `redis://:hunter2@127.0.0.1:${await freePort()}`;
const environment = { ...process.env, OFFTHREAD_REDIS_URL: '' };

async function run(t, args, options) {
  const child = node(t, args, { env: environment, cwd: fixture(''), ...options });
  return { code: await child.ended, output: child.output };
}

describe('the offthread command', () => {
  test('explains itself', async (t) => {
    for (const args of [['--help'], ['serve', '-h']]) {
      const { code, output } = await run(t, [cli, ...args]);
      assert.equal(code, 0);
      assert.match(output, /^Usage: offthread serve --redis URL/);
    }
    assert.match((await run(t, [cli, '--version'])).output, /^\d+\.\d+\.\d+/);
  });

  test('exits with 2 for a wrong command, names the mistake, and shows no password', async (t) => {
    const whole = ['serve', '--redis', unreachable, '--queue', 'q', '--module', 'work=work.js'];
    for (const [args, mistake] of [
      [[], /command is needed/],
      [['run'], /no command 'run'/],
      [['serve', unreachable], /follows no flag/],
      [['serve', ...whole.slice(3)], /--redis URL is needed/],
      [whole.slice(0, 5), /--module NAME=PATH is needed/],
      [[...whole, '--module', unreachable], /takes NAME=PATH/],
      [[...whole, '--module', 'work=other.js'], /'work' twice/],
      [[...whole, '--thread', '2'], /Unknown option '--thread'/],
      [[...whole, '--threads', '1.5'], /--threads must be a whole number/],
      [[...whole, '--redis', unreachable.replace('hunter2', 'a/hunter2')], /Percent-encode/],
    ]) {
      const { code, output } = await run(t, [cli, ...args]);
      assert.equal(code, 2, output);
      assert.match(output, mistake);
      assert.doesNotMatch(output, /hunter2|^\s+at /m);
    }
  });

  test('exits with 1 when Redis is unreachable or a module is missing', async (t) => {
    const args = [cli, 'serve', '--redis', unreachable, '--queue', 'q', '--module'];
    const noRedis = await run(t, [...args, 'work=work.js', '--connect-timeout', '200']);
    const noModule = await run(t, [...args, 'work=missing.js', '--connect-timeout', '600000']);
    assert.deepEqual([noRedis.code, noModule.code], [1, 1]);
    assert.ok(noModule.output.includes(fixture('missing.js')), noModule.output);
    assert.match(noRedis.output, /Redis at 127\.0\.0\.1:\d+.*ECONNREFUSED/);
    assert.match(noModule.output, /missing\.js' could not be loaded/);
    assert.doesNotMatch(noRedis.output + noModule.output, /hunter2/);
  });

  test('finishes running calls on SIGTERM, takes no new ones, and logs no password', needsRedis, async (t) => {
    const { port } = await ownRedis(t, '--requirepass', 'hunter2');
    const [queue, trail] = [stage(t, { url: `redis://:hunter2@127.0.0.1:${port}` }), new Trail(t)];
    const args = [cli, 'serve', '--queue', queue.queue, '--module', 'work=./work.js', '--threads', '2', '--verbose'];
    const server = node(t, args, { cwd: fixture(''), env: { ...environment, OFFTHREAD_REDIS_URL: queue.connection } });
    const { work } = queue.caller();
    await assert.rejects(work.raise(new Error('first\nsecond')));
    const running = work.hold(trail.path, 'finished');
    await trail.reached('start');
    server.kill('SIGTERM');
    await server.printed(/Closing/);
    const later = work.add(1, 2);
    await later.accepted;
    trail.open();
    assert.deepEqual([await running, await server.ended], ['finished', 0]);
    assert.equal(await (await queue.bullmq().getJob(later.id)).isActive(), false);
    assert.match(server.output, /warn {2}Call \S+ of work\.raise faulted\. Error: first second\n/);
    assert.match(server.output, new RegExp(`debug Call ${running.id} of work.hold succeeded`));
    assert.doesNotMatch(server.output, /hunter2/);
  });

  test('exits although teardown never ends, at --close-timeout or on a second signal', needsRedis, async (t) => {
    const queue = stage(t, await ownRedis(t));
    const setup = ['--setup', new URL('../pool/fixtures/stuck-hooks.js?teardown', import.meta.url).href];
    for (const flags of [['--close-timeout', '10'], []]) {
      const server = await queue.serverProcess(...setup, ...flags);
      server.kill('SIGTERM');
      await server.printed(/Closed/);
      if (flags.length === 0) server.kill('SIGTERM');
      assert.equal(await server.ended, 0);
    }
  });

  test('hands running calls back on a second signal', needsRedis, async (t) => {
    const [queue, trail] = [stage(t, await ownRedis(t)), new Trail(t)];
    const server = await queue.serverProcess('--grace', '20');
    const task = queue.caller().work.hold(trail.path);
    await trail.reached('start');
    server.kill('SIGINT');
    await server.printed(/Closing/);
    server.kill('SIGINT');
    assert.equal(await server.ended, 0);
    assert.match(await queue.bullmq().getJobState(task.id), /waiting|prioritized/);
  });
});

test('without BullMQ, the main entry and --help work, and offthread/remote says what to install', async (t) => {
  const cwd = mkdtempSync(join(tmpdir(), 'offthread-bare-'));
  t.after(() => rmSync(cwd, { recursive: true, force: true }));
  const installed = join(cwd, 'node_modules/offthread');
  for (const name of ['dist', 'package.json']) cpSync(join(root, name), join(installed, name), { recursive: true });
  const options = { cwd, env: { ...environment, NODE_PATH: '' } };
  assert.equal((await run(t, ['-e', "import('offthread')"], options)).code, 0);
  assert.equal((await run(t, [join(installed, 'dist/cli.js'), '--help'], options)).code, 0);
  for (const load of ["import('offthread/remote')", "require('offthread/remote')"]) {
    const { code, output } = await run(t, ['-e', load], options);
    assert.equal(code, 1);
    assert.match(output, /ModuleLoadError: .*npm install bullmq ioredis/);
  }
});

test('a bad option is refused by name', async () => {
  const place = { connection: unreachable, queue: 'q' };
  for (const [options, message] of [
    [{ connection: undefined }, /^connection must be/],
    [{ connection: unreachable.replace('redis', 'http') }, /^The connection URL must/],
    [{ connection: { url: unreachable, keyPrefix: 'k' } }, /keyPrefix/],
    [{ queue: '' }, /^queue must/],
    [{ queue: 'a:b' }, /^queue cannot/],
    [{ maxPayload: 2 ** 30 }, /^maxPayload/],
    [{ retries: 2 }, /no option 'retries'/],
  ]) {
    assert.throws(() => new RemoteExecutor({ ...place, ...options }), { message });
    await assert.rejects(serve({ ...place, modules: { work: fixture('work.js') }, ...options }), { message });
  }
  const { add } = new RemoteExecutor(place).bind('work');
  for (const options of [
    { attempts: 0 },
    { backoff: { type: 'linear', delay: 1 } },
    { backoff: '1s' },
    { delay: Infinity },
    { keepResults: -1 },
    { priority: 0.5 },
    { priority: 1e7 },
  ]) {
    assert.throws(() => add.with(options), { message: new RegExp(`^${Object.keys(options)[0]}`) });
  }
  await assert.rejects(serve({ ...place, modules: {} }), /modules must name at least one/);
  await assert.rejects(serve({ ...place, modules: { work: './work.js' } }), /modules\.work.*new URL/);
  await assert.rejects(serve({ ...place, modules: { work: fixture('work.js') }, pool: {} }), /pool must be/);
});
