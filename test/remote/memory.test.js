import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { TcpProxy } from '../../scripts/lib/redis-topologies.js';
import { eventually, needsRedis, ownRedis, stage, started, upTo } from './support.js';

describe('when Redis is full', needsRedis, () => {
  /** Makes calls until one is refused, and gives those that were accepted. */
  async function fill(call) {
    const accepted = [];
    for (;;) {
      const tasks = upTo(100).map((n) => call(accepted.length + n));
      const answers = await Promise.allSettled(tasks.map((task) => task.accepted));
      accepted.push(...tasks.filter((_, index) => answers[index].status === 'fulfilled'));
      const refusal = answers.find(({ reason }) => reason);
      if (refusal) return (assert.match(refusal.reason.message, /did not take the call: OOM/), accepted);
    }
  }

  test('a server that starts then runs every call that was accepted', async (t) => {
    const [queue, lines] = [stage(t, await ownRedis(t, '--maxmemory', '5mb')), []];
    const text = (n) => String(n).padEnd(1000);
    const { work } = queue.caller();
    const tasks = await fill((n) => work.echo(text(n)));
    await queue.server({ concurrency: 16, log: (level, line) => level === 'error' && lines.push(line) });
    assert.ok(tasks.length > 1000);
    assert.deepEqual(await Promise.all(tasks), upTo(tasks.length).map(text));
    assert.match(lines[0], /Redis is full.*maxmemory/);
    assert.ok(lines.length < 5);
  });

  test('kept outcomes cannot grow without limit, and the queue goes on once there is room', async (t) => {
    const [queue, lines] = [stage(t, await ownRedis(t)), []];
    const [{ work }, client, bullmq] = [queue.caller(), queue.client(), queue.bullmq()];
    await bullmq.waitUntilReady();
    const tasks = upTo(8).map(() => work.bytes(10_000_000).then(({ length }) => length));
    await eventually(async () => (await bullmq.count()) === 8);
    await client.config('SET', 'maxmemory', '1');
    await queue.server({ log: (_, line) => lines.push(line) });
    await eventually(() => lines.some((line) => /No call is taken until it has room/.test(line)));
    await Promise.all(tasks.slice(0, 7));
    assert.equal(await client.zcard(`bull:${queue.queue}:prioritized`), 1);
    await client.config('SET', 'maxmemory', '0');
    assert.deepEqual(await Promise.all(tasks), Array(8).fill(10_000_000));
  });

  test('a server warns of a policy that evicts', async (t) => {
    const [queue, lines] = [stage(t, await ownRedis(t, '--maxmemory-policy', 'allkeys-lru')), []];
    await queue.server({ log: (level, line) => level === 'warn' && lines.push(line) });
    assert.match(lines.join(), /allkeys-lru.*noeviction/);
  });
});

test('a large outcome is in Redis once, and reaches its caller whether it is kept or not', needsRedis, async (t) => {
  const queue = stage(t, await ownRedis(t));
  const [{ work }, client] = [queue.caller(), queue.client()];
  await queue.server();
  assert.equal((await work.bytes(1_000_000)).length, 1_000_000);
  const [inbox] = await client.keys('*:inbox:*');
  assert.deepEqual((await client.xrevrange(inbox, '+', '-', 'COUNT', 1))[0][1].slice(2), ['stored', '']);
  assert.equal((await work.bytes.with({ keepResults: 0 })(1_000_000)).length, 1_000_000);
});

test('large calls are sent one at a time, and the rest can still be taken back', needsRedis, async (t) => {
  const redis = await ownRedis(t);
  const [queue, proxy] = [stage(t, redis), await started(t, new TcpProxy(), redis)];
  const [{ work }, bullmq] = [queue.caller({ connection: proxy.url }), queue.bullmq()];
  const opener = work.add(1, 2);
  await opener.accepted;
  proxy.dropsReplies = true;
  const tasks = upTo(10).map(() => work.sizeOf(Buffer.alloc(1_000_000)));
  await eventually(async () => (await bullmq.count()) > 1);
  for (const task of tasks.slice(2)) await (task.cancel(), task.stopped);
  assert.equal(await bullmq.count(), 2);
  proxy.dropsReplies = false;
  proxy.cut();
  await queue.server();
  assert.deepEqual(await Promise.all([opener, ...tasks.slice(0, 2)]), [3, 1_000_000, 1_000_000]);
});
