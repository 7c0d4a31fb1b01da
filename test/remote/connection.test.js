import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Redis as Redis5 } from 'ioredis-5';
import { RemoteExecutor } from 'offthread/remote';
import { command } from '../../scripts/lib/redis-topologies.js';
import { install, PEERS } from './installs.js';
import { cleanUp, cli, needsRedis, node, sharedRedis, stage } from './support.js';

describe('the connection option', needsRedis, () => {
  const redis = sharedRedis();
  const databases = async () => (await command(redis, 'INFO', 'keyspace')).match(/db\d+/g);

  test('a client is copied onto the database that it has selected', async (t) => {
    const queue = stage(t, redis);
    const [client, older] = [queue.client(), new Redis5(redis.url)];
    cleanUp(t, () => older.disconnect());
    await Promise.all([client.select(4), older.select(4)]);
    await queue.server({ connection: client });
    for (const connection of [client, older, `${redis.url}/4`]) {
      assert.equal(await queue.caller({ connection }).work.add(1, 2), 3);
    }
    assert.deepEqual(await databases(), ['db4']);
  });

  test('a database that does not exist is refused, and nothing goes to database 0', async (t) => {
    for (const peers of Object.values(PEERS)) {
      const remote = new (await install(peers).load()).RemoteExecutor({ connection: `${redis.url}/99`, queue: 'q' });
      cleanUp(t, () => remote.close());
      await assert.rejects(remote.bind('work').add(1, 2), /DB index is out of range.*was not sent/);
    }
    assert.ok(!(await databases())?.includes('db0'));
  });

  test('calls go on after Redis has forgotten the scripts', async (t) => {
    const queue = stage(t, redis);
    await queue.server();
    const { work } = queue.caller();
    await work.add(1, 2);
    await command(redis, 'SCRIPT', 'FLUSH');
    assert.equal(await work.add(3, 4), 7);
  });

  test('a server obeys SIGTERM while Redis is frozen', async (t) => {
    const server = await stage(t, redis).serverProcess('--connect-timeout', '2000');
    redis.freeze();
    cleanUp(t, () => redis.thaw());
    server.kill('SIGTERM');
    assert.equal(await server.ended, 0);
  });
});

test('a wrong URL for a cluster or Sentinel is refused, and its password is not shown', async (t) => {
  for (const connection of [
    'redis+sentinel://:hunter2@127.0.0.1:1',
    'redis+sentinel://:hunter2@127.0.0.1:1/main/x',
    'redis+cluster://:hunter2@127.0.0.1:1/3',
    'redis+cluster://:hunter2@127.0.0.1:1,',
    'redis+cluster://:a/hunter2@127.0.0.1:1',
    'redis+other://:hunter2@127.0.0.1:1',
  ]) {
    const isRefusal = ({ message }) => /must have the form/.test(message) && !/hunter2/.test(message);
    assert.throws(() => new RemoteExecutor({ connection, queue: 'q' }), isRefusal, connection);
  }
  const child = node(t, [cli, 'serve', 'redis+sentinel://:hunter2@127.0.0.1:1/main?sentinelPassword=hunter2']);
  assert.equal(await child.ended, 2);
  assert.doesNotMatch(child.output, /hunter2/);
});
