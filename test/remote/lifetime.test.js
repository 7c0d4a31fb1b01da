import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { ThreadPool } from 'offthread';
import { CallLostError } from 'offthread/remote';
import { eventually, fixture, needsRedis, sharedRedis, stage, Trail, upTo } from './support.js';

describe('the life of a remote call', needsRedis, () => {
  const redis = sharedRedis();

  test('500 instant calls of which nothing is kept give 500 results, and leave no key each', async (t) => {
    const queue = stage(t, redis);
    await queue.server({ threads: 2 });
    const { work } = queue.caller({ keepResults: 0 });
    assert.deepEqual(await Promise.all(upTo(500).map((n) => work.echo(n))), upTo(500));
    const client = queue.client();
    await eventually(async () => (await client.keys(`bull:${queue.queue}:*`)).length < 12);
  });

  test('a job that is removed while it waits gives one rejection', async (t) => {
    const queue = stage(t, redis);
    const { work } = queue.caller();
    const [removed, drained] = [work.add(1, 2), work.add(3, 4)];
    await drained.accepted;
    await queue.bullmq().remove(removed.id);
    await assert.rejects(removed, { name: 'CallLostError', message: /was removed/ });
    assert.equal(drained.status, 'queued');
    await queue.bullmq().obliterate({ force: true });
    await assert.rejects(drained, CallLostError);
  });

  test('an outcome that never reaches the inbox is looked up', async (t) => {
    const queue = stage(t, redis);
    const task = queue.caller().work.add(1, 2);
    await task.accepted;
    const job = await queue.bullmq().getJob(task.id);
    await job.updateData({ ...job.data, inbox: 'elsewhere' });
    await queue.server();
    assert.equal(await task, 3);
  });

  test('an outcome that is not kept is found in an inbox that cannot be followed', async (t) => {
    const queue = stage(t, redis);
    const client = queue.client();
    await client.acl('SETUSER', 'default', '-xread');
    await queue.server();
    assert.equal(await queue.caller({ keepResults: 0 }).work.add(1, 2), 3);
    await client.acl('SETUSER', 'default', '+xread');
  });

  test('attach gives the outcome to another executor, before or after it is known', async (t) => {
    const queue = stage(t, redis);
    const { remote, work } = queue.caller();
    const [sum, fault] = [work.add(1, 2), work.raise(new RangeError('no'))];
    const faulted = fault.settled();
    assert.equal(remote.attach(sum.id), sum);
    await fault.accepted;
    const other = queue.caller().remote;
    const early = other.attach(sum.id);
    await early.accepted;
    assert.equal(early.status, 'queued');
    await queue.server();
    await faulted;
    assert.deepEqual([await early, await sum, await other.attach(sum.id)], [3, 3, 3]);
    await assert.rejects(other.attach(fault.id), new RangeError('no'));
  });

  test("attach faults for an unknown id, and for an outcome past its own call's keepResults", async (t) => {
    const queue = stage(t, redis);
    await queue.server();
    const { remote, work } = queue.caller();
    const [lasting, brief] = [work.add(1, 2), work.add.with({ keepResults: 20 })(3, 4)];
    await Promise.all([lasting, brief]);
    await eventually(async () => (await remote.attach(brief.id).settled()).error instanceof CallLostError);
    assert.equal(await remote.attach(lasting.id), 3);
    for (const id of ['unknown', 'meta', 'events', 'a:b']) await assert.rejects(remote.attach(id), /has no call/);
    assert.throws(() => remote.attach(7), /id must be a string/);
  });

  test('close waits for outcomes, and then takes no calls', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    await queue.server();
    const { remote, work } = queue.caller();
    const task = work.hold(trail.path, 'late');
    const closed = remote.close({ timeout: Infinity });
    await assert.rejects(work.add(1, 2), { name: 'ClosedError' });
    await assert.rejects(remote.attach('some'), { name: 'ClosedError' });
    await trail.reached('start');
    trail.open();
    await closed;
    assert.equal(task.status, 'succeeded');
    const client = queue.client();
    await eventually(async () => (await client.keys(`bull:${queue.queue}:offthread:inbox:*`)).length === 0);
  });

  test('a call outlives a process that closes its executor at once', async (t) => {
    const queue = stage(t, redis);
    const child = queue.script(`const task = work.add(1, 2);
      await remote.close({ timeout: 0 });
      await task.stopped;
      console.log(task.id, task.status, (await task.settled()).error.name);`);
    assert.equal(await child.ended, 0);
    const [id, ...rest] = child.output.trim().split(' ');
    assert.deepEqual(rest, ['canceled', 'ClosedError']);
    await queue.server();
    assert.equal(await queue.caller().remote.attach(id), 3);
  });

  test('a pending call keeps its process alive, and an idle executor does not', async (t) => {
    const queue = stage(t, redis);
    const child = queue.script(`work.add(1, 2).then((sum) => {
      console.log('sum', sum);
      const idleAt = Date.now();
      process.on('exit', () => console.log('lingered', Date.now() - idleAt > 20_000));
    });`);
    const bullmq = queue.bullmq();
    await eventually(async () => (await bullmq.count()) === 1);
    await queue.server();
    assert.deepEqual([await child.ended, child.output], [0, 'sum 3\nlingered false\n']);
  });

  test('a script that closes its server exits', async (t) => {
    const queue = stage(t, redis);
    const options = { connection: queue.connection, queue: queue.queue, modules: { work: fixture('work.js') } };
    const child = queue.script(`const { serve } = await import('offthread/remote');
      const server = await serve(${JSON.stringify(options)});
      console.log(await work.add(1, 2));
      await remote.close();
      await server.close();`);
    assert.deepEqual([await child.ended, child.output], [0, '3\n']);
  });

  test("at a server's close timeout, a running call goes to the next server", async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    const first = await queue.server({ grace: 20, lockDuration: 600_000 });
    const task = queue.caller().work.hold(trail.path, 'second');
    await trail.reached('start');
    await first.close({ timeout: 10 });
    trail.open();
    await queue.server();
    assert.equal(await task, 'second');
    assert.deepEqual(trail.steps, ['start', 'start', 'end']);
  });

  test('a server whose pool was closed leaves the calls to others', async (t) => {
    const queue = stage(t, redis);
    const [pool, lines] = [new ThreadPool({ threads: 1 }), []];
    await queue.server({ pool, log: (_, line) => lines.push(line) });
    await pool.close();
    const task = queue.caller().work.add(1, 2);
    await eventually(() => lines.includes('Closed.'));
    await queue.server();
    assert.equal(await task, 3);
  });

  test('a 3 s synchronous call under a 1 s lock runs once, with two servers', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    await Promise.all([1, 2].map(() => queue.serverProcess('--lock-duration', '1000')));
    assert.equal(await queue.caller().work.block(trail.path, 3000), 'done');
    assert.deepEqual(trail.steps, ['start']);
  });
});
