import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster } from 'ioredis';
import { command, RedisCluster } from '../../scripts/lib/redis-topologies.js';
import { underLoad } from './installs.js';
import { cli, documentedAcl, fixture, needsRedis, node, stage, Trail, upTo } from './support.js';

describe('on a cluster', needsRedis, () => {
  const cluster = new RedisCluster();
  before(() => cluster.start());
  after(() => cluster.remove());

  test("a cluster's URL, the URL of any one node, and a Cluster client all reach the queue", async (t) => {
    const [queue, prefix] = [stage(t, cluster), '{urls}'];
    const { owner, other } = await cluster.locate(prefix);
    const client = new Cluster([{ host: '127.0.0.1', port: other.port }], { lazyConnect: true });
    await queue.serverProcess('--redis', other.url, '--prefix', prefix);
    for (const connection of [cluster.url, owner.url, other.url, client]) {
      assert.equal(await queue.caller({ connection, prefix }).work.add(1, 2), 3);
    }
    assert.equal(queue.caller({ connection: client, prefix }).work.add(3, 4).resultSync(), 7);
    const child = queue.script(
      `console.log(await work.add(1, 2));
      const idleAt = Date.now();
      process.on('exit', () => console.log('lingered', Date.now() - idleAt > 20_000));`,
      { prefix },
    );
    assert.deepEqual([await child.ended, child.output], [0, '3\nlingered false\n']);
  });

  test('without a hash tag, serve and calls are refused at once, with the remedy', async (t) => {
    const queue = stage(t, cluster);
    for (const connection of [cluster.url, cluster.nodes[0].url]) {
      const options = { connection, queue: 'untagged', connectTimeout: 600_000 };
      const refusal = { name: 'ConnectionError', message: /prefix needs a hash tag/ };
      await assert.rejects(queue.server(options), refusal);
      await assert.rejects(queue.caller(options).work.add(1, 2), refusal);
    }
    const args = ['serve', '--redis', cluster.url, '--queue', 'untagged', '--module', `work=${fixture('work.js')}`];
    const child = node(t, [cli, ...args]);
    assert.equal(await child.ended, 1);
    assert.doesNotMatch(child.output, /Serving/);
  });

  test('a slot that migrates under load loses no call and no outcome, with the least ACL', async (t) => {
    const prefix = '{moving}';
    const rules = documentedAcl().map((rule) => rule.replace('bull:math', `${prefix}:*`));
    for (const each of cluster.nodes) {
      await command(each, 'ACL', 'SETUSER', 'least', 'on', '>hunter2', ...rules, '+cluster|slots', '+asking');
    }
    const connection = (await cluster.locate(prefix)).owner.url.replace('//', '//least:hunter2@');
    const load = await underLoad(t, { connection, prefix });
    for (const _ of upTo(3)) {
      await cluster.migrate(prefix, { keysPerStep: 4, onStep: () => sleep(10) });
      await load.goesOn();
    }
    await load.stop();
  });

  test('a call that ends, and one that is canceled, half way through a migration are both stored', async (t) => {
    const [queue, trail, prefix] = [stage(t, cluster), new Trail(t), '{halfway}'];
    await queue.server({ prefix });
    const { work } = queue.caller({ prefix });
    const [running, canceled, waiting] = [
      work.hold(trail.path, 'once'),
      work.note.with({ delay: 600_000 })(trail.path, 'ran'),
      work.add(1, 2),
    ];
    await Promise.all([trail.reached('start'), waiting.accepted]);
    const onStep = async () => {
      canceled.cancel();
      trail.open();
      await trail.reached('end');
      await sleep(50);
    };
    await cluster.migrate(prefix, { keysPerStep: 1, onStep });
    assert.deepEqual([await running, await waiting], ['once', 3]);
    await canceled.stopped;
    assert.equal(trail.steps.filter((step) => step === 'start').length, 1);
    const other = queue.caller({ prefix }).remote;
    assert.equal(await other.attach(running.id), 'once');
    await assert.rejects(other.attach(canceled.id), { name: 'AbortError' });
  });

  // Last, as it leaves a node dead.
  test('callers and servers that were given one node go on when it dies and its replica takes over', async (t) => {
    const prefix = '{dying}';
    const { owner } = await cluster.locate(prefix);
    const replica = await cluster.addReplica(owner);
    const connection = owner.url.replace('redis:', 'redis+cluster:');
    const load = await underLoad(t, { connection, prefix }, { mayLose: true });
    await owner.kill();
    await command(replica, 'CLUSTER', 'FAILOVER', 'TAKEOVER');
    await load.stop();
  });
});
