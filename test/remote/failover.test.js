import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { caughtUp, command, ReplicatedRedis, SentinelRedis, TcpProxy } from '../../scripts/lib/redis-topologies.js';
import { underLoad } from './installs.js';
import { needsRedis, ownRedis, stage, started, Trail } from './support.js';

describe('behind one address', needsRedis, () => {
  test('callers and servers follow a planned failover, there and back, and lose nothing', async (t) => {
    const redis = await started(t, new ReplicatedRedis());
    const load = await underLoad(t, { connection: redis.url });
    await redis.failOver();
    await load.goesOn();
    await redis.failOver();
    await load.stop();
    for (const { output } of load.servers) assert.match(output, /error .*READONLY[^]*Connected to .* again/);
  });

  test('they leave a primary that has frozen', async (t) => {
    const redis = await started(t, new ReplicatedRedis());
    const load = await underLoad(t, { connection: redis.url, reconnectTimeout: 8000 }, { mayLose: true });
    redis.primary.freeze();
    for (const server of load.servers) await server.printed(/error .*did not answer/);
    await redis.promote();
    await load.stop();
  });

  test('an idle server follows too, and a call that runs through a failover runs once', async (t) => {
    const redis = await started(t, new ReplicatedRedis());
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    await queue.server({ reconnectTimeout: 1000 });
    await redis.failOver();
    const task = queue.caller().work.hold(trail.path, 'once');
    await trail.reached('start');
    await redis.failOver();
    trail.open();
    assert.deepEqual([await task, trail.steps], ['once', ['start', 'end']]);
  });

  test('a call that the replica never got is reported lost, and one that it got runs', async (t) => {
    const redis = await started(t, new ReplicatedRedis());
    const queue = stage(t, redis);
    const { work } = queue.caller();
    const replicated = work.add(1, 2);
    await replicated.accepted;
    await caughtUp(redis.primary, redis.replica);
    await command(redis.replica, 'REPLICAOF', 'NO', 'ONE');
    const lost = work.add(3, 4);
    await lost.accepted;
    const faulted = assert.rejects(lost, { name: 'CallLostError', message: /failover/ });
    await redis.primary.kill();
    await redis.promote();
    await queue.server();
    assert.equal(await replicated, 3);
    await faulted;
  });

  test('serve rejects an address that leads to a replica', async (t) => {
    const redis = await started(t, new ReplicatedRedis());
    const serving = stage(t, redis.replica).server({ connectTimeout: 1500 });
    await assert.rejects(serving, { name: 'ConnectionError', message: /READONLY.*leads to a replica/ });
  });
});

describe('with Sentinel', needsRedis, () => {
  test('callers and servers leave a primary that has frozen, past a sentinel that is down', async (t) => {
    const redis = await started(t, new SentinelRedis());
    const down = await ownRedis(t);
    down.freeze();
    const connection = redis.url.replace('/main', `,127.0.0.1:${down.port}/main/3`);
    const load = await underLoad(t, { connection }, { mayLose: true });
    await redis.freezePrimary();
    await load.stop();
    assert.match(await command(redis.pair.replica, 'INFO', 'keyspace'), /^# Keyspace\s+db3:\S+\s*$/);
  });

  test('an idle caller lets its process end, and an unknown master is named', async (t) => {
    const redis = await started(t, new SentinelRedis());
    const queue = stage(t, redis);
    await queue.server();
    const child = queue.script(`console.log(await work.add(1, 2));
      const idleAt = Date.now();
      process.on('exit', () => console.log('lingered', Date.now() - idleAt > 20_000));`);
    assert.deepEqual([await child.ended, child.output], [0, '3\nlingered false\n']);
    const connection = redis.url.replace('main', 'other');
    await assert.rejects(queue.server({ connection, connectTimeout: 500 }), /master 'other'.*sentinels/);
  });
});

describe('when only the reply is lost', needsRedis, () => {
  test('a call that is sent again runs once, even if it has run already and left nothing', async (t) => {
    const redis = await ownRedis(t);
    const [queue, trail, proxy] = [stage(t, redis), new Trail(t), await started(t, new TcpProxy(), redis)];
    await queue.server();
    const { work } = queue.caller({ connection: proxy.url, keepResults: 0 });
    await work.add(1, 2);
    await queue.client().acl('SETUSER', 'default', '-xread');
    proxy.dropsReplies = true;
    const task = work.note(trail.path, 'first');
    await trail.reached('first');
    proxy.dropsReplies = false;
    proxy.cut();
    await task;
    await work.note(trail.path, 'second');
    assert.deepEqual(trail.steps, ['first', 'second']);
  });

  test('a server gets back the job that it had taken, without waiting for its lock', async (t) => {
    const redis = await ownRedis(t);
    const [queue, trail, proxy] = [stage(t, redis), new Trail(t), await started(t, new TcpProxy(), redis)];
    await queue.server({ connection: proxy.url, lockDuration: 600_000 });
    const [{ work }, bullmq] = [queue.caller(), queue.bullmq()];
    const [first, second] = [work.hold(trail.path), work.add(1, 2)];
    await Promise.all([trail.reached('start'), second.accepted]);
    proxy.dropsReplies = true;
    trail.open();
    await first;
    assert.equal(await bullmq.getJobState(second.id), 'active');
    proxy.dropsReplies = false;
    proxy.cut();
    assert.equal(await second, 3);
  });
});
