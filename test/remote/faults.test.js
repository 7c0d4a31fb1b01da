import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, test } from 'node:test';
import { inspect } from 'node:util';
import { ConnectionError } from 'offthread/remote';
import { freePort } from '../../scripts/lib/redis-server.js';
import { eventually, needsRedis, ownRedis, stage, Trail, upTo } from './support.js';

describe('when Redis cannot be reached', () => {
  test('calls and serve fail with its address, and the process can end', async (t) => {
    const port = await freePort();
    const queue = stage(t, { url: `redis://:hunter2@127.0.0.1:${port}` });
    const { remote, work } = queue.caller({ connectTimeout: 200 });
    const attempts = [work.add(1, 2).accepted, remote.attach('some'), queue.server({ connectTimeout: 200 })];
    for (const { reason } of await Promise.allSettled(attempts)) {
      assert.ok(reason instanceof ConnectionError);
      assert.match(reason.message, new RegExp(`127.0.0.1:${port}.*ECONNREFUSED`));
      assert.doesNotMatch(inspect([reason, remote], { depth: 9, showHidden: true }), /hunter2/);
    }
    const failing = queue.script('await work.add(1, 2).catch(({ name }) => console.log(name));', {
      connectTimeout: 200,
    });
    const canceling = queue.script('work.add(1, 2).cancel();', { connectTimeout: 600_000 });
    assert.deepEqual([await failing.ended, failing.output, await canceling.ended], [0, 'ConnectionError\n', 0]);
  });

  test('a port that accepts and never answers counts too', async (t) => {
    const mute = createServer((socket) => socket.resume().on('error', () => {})).listen(0, '127.0.0.1');
    await once(mute, 'listening');
    t.after(() => mute.close());
    const queue = stage(t, { url: `redis://127.0.0.1:${mute.address().port}` });
    await assert.rejects(queue.caller({ connectTimeout: 200 }).work.add(1, 2), /did not answer.*was not sent/);
    await assert.rejects(queue.server({ connectTimeout: 200 }), /did not answer/);
  });
});

describe('under faults', needsRedis, () => {
  test('a password is used, and a wrong one is refused at once and not shown', async (t) => {
    const { port } = await ownRedis(t, '--requirepass', 'p@ss/word');
    const queue = stage(t, { url: `redis://:p%40ss%2Fword@127.0.0.1:${port}/2` });
    await queue.server();
    assert.equal(await queue.caller().work.add(1, 2), 3);
    for (const password of ['hunter2', undefined]) {
      const options = { connection: { host: '127.0.0.1', port, password }, connectTimeout: 600_000 };
      for (const { reason } of await Promise.allSettled([
        queue.caller(options).work.add(1, 2),
        queue.server(options),
      ])) {
        assert.match(reason.message, /WRONGPASS|NOAUTH/);
        assert.doesNotMatch(inspect(reason, { depth: 9, showHidden: true }), /hunter2/);
      }
    }
  });

  test('a Redis that stays away faults pending tasks, and attach gets them back later', async (t) => {
    const redis = await ownRedis(t, '--appendonly', 'yes', '--appendfsync', 'always');
    const queue = stage(t, redis);
    const { remote, work } = queue.caller({ reconnectTimeout: 300 });
    const stored = work.add(1, 2);
    await stored.accepted;
    await redis.kill();
    await assert.rejects(stored, {
      name: 'ConnectionError',
      message: new RegExp(`is stored: attach\\('${stored.id}'`),
    });
    await redis.start();
    await queue.server();
    assert.equal(await queue.caller().remote.attach(stored.id), 3);
    assert.equal(await remote.attach(stored.id), 3);
  });

  test('a Redis that comes back empty faults the calls it forgot, and serves new ones', async (t) => {
    const redis = await ownRedis(t);
    const queue = stage(t, redis);
    await queue.server();
    const { work } = queue.caller();
    const forgotten = work.add.with({ delay: 600_000 })(1, 2);
    await forgotten.accepted;
    await redis.kill();
    await redis.start();
    await assert.rejects(forgotten, { name: 'CallLostError' });
    assert.equal(await work.add(3, 4), 7);
  });

  test('a Redis that is out of memory refuses new calls, and still takes the outcome of a running one', async (t) => {
    const [queue, trail] = [stage(t, await ownRedis(t)), new Trail(t)];
    await queue.server();
    const { work } = queue.caller();
    const running = work.hold(trail.path, 'kept');
    await trail.reached('start');
    await queue.client().config('SET', 'maxmemory', '1');
    await assert.rejects(work.add(1, 2), { name: 'ConnectionError', message: /did not take the call: OOM/ });
    trail.open();
    assert.equal(await running, 'kept');
  });

  test('connections that are cut again and again lose no result', async (t) => {
    const queue = stage(t, await ownRedis(t));
    await queue.server({ concurrency: 4, lockDuration: 500, maxStalledCount: 100 });
    const [{ work }, client] = [queue.caller({ keepResults: 0 }), queue.client()];
    const cut = (n) => (n % 100 === 0 ? client.client('KILL', 'TYPE', 'normal').then(() => n) : n);
    assert.deepEqual(await Promise.all(upTo(600).map((n) => work.echo(n).then(cut))), upTo(600));
  });

  test('a server closes although Redis has gone', async (t) => {
    const redis = await ownRedis(t);
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    const server = await queue.serverProcess('--connect-timeout', '1500');
    const { remote, work } = queue.caller();
    work.hold(trail.path);
    await Promise.all([trail.reached('start'), remote.close({ timeout: 0 })]);
    await redis.kill();
    server.kill('SIGTERM');
    trail.open();
    assert.equal(await server.ended, 0);
    assert.match(server.output, /will run again/);
  });

  test('a call that outlives too many servers faults', async (t) => {
    const [queue, trail] = [stage(t, await ownRedis(t)), new Trail(t)];
    const doomed = await queue.serverProcess('--lock-duration', '300');
    const task = queue.caller().work.hold(trail.path);
    await trail.reached('start');
    doomed.kill('SIGKILL');
    const faulted = assert.rejects(task, { name: 'ThreadCrashedError', message: /maxStalledCount/ });
    await queue.server({ lockDuration: 300, maxStalledCount: 0 });
    await faulted;
  });

  test('a server that thaws stops its run of a call that has ended on another', async (t) => {
    const [queue, trail, controller] = [stage(t, await ownRedis(t)), new Trail(t), new AbortController()];
    const frozen = await queue.serverProcess('--lock-duration', '300');
    const task = queue.caller().work.poll(trail.path, controller.signal, { onAbort: 'return' });
    await trail.reached('start');
    frozen.kill('SIGSTOP');
    await queue.server({ stalledInterval: 100 });
    await trail.reached('start', 2);
    controller.abort('enough');
    assert.equal(await task, 'enough');
    frozen.kill('SIGCONT');
    frozen.kill('SIGTERM');
    assert.equal(await frozen.ended, 0);
    assert.match(frozen.output, /was stopped, as its job has gone/);
  });

  test('10,000 calls survive a killed server, a killed Redis and a killed caller', async (t) => {
    const redis = await ownRedis(t, '--appendonly', 'yes', '--appendfsync', 'no');
    const [queue, trail] = [stage(t, redis), new Trail(t)];

    const first = queue.script(`const tasks = Array.from({ length: 5000 }, (_, n) => work.double(n));
      await Promise.all(tasks.map((task) => task.accepted));
      console.log(tasks.map((task) => task.id).join() + ';');`);
    const ids = (await first.printed(/^(.*);/))[1].split(',');
    const { remote, work } = queue.caller();
    const own = upTo(5000).map((n) => work.double(5000 + n));
    // These fill the first server, so that all 10,000 are pending when it dies.
    const held = upTo(32).map(() => work.holdAsync.with({ priority: 1 })(trail.path));
    await held.at(-1).accepted;

    const doomed = await queue.serverProcess('--concurrency', '32', '--lock-duration', '1000');
    await trail.reached('start', 32);
    doomed.kill('SIGKILL');
    first.kill('SIGKILL');
    const attached = ids.map((id) => remote.attach(id));
    await attached.at(-1).accepted;
    assert.ok([...attached, ...own].every((task) => !task.isCompleted));

    const survivor = await queue.serverProcess('--concurrency', '64', '--lock-duration', '1000');
    await attached[0];
    await redis.kill();
    await redis.start();
    trail.open();

    assert.deepEqual(
      await Promise.all([...attached, ...own]),
      upTo(10_000).map((n) => n * 2),
    );
    await Promise.all(held);
    assert.ok(trail.steps.length >= 64);
    const bullmq = queue.bullmq();
    await eventually(async () => (await bullmq.count()) + (await bullmq.getActiveCount()) === 0);
    assert.equal(survivor.exitCode, null);
  });
});
