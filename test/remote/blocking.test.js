import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { AsyncLocal, ManualResetEvent, progress, ref, Task, ThreadPool, WaitHandle } from 'offthread';
import { delegate } from 'offthread/classic';
import { install, PEERS } from './installs.js';
import { cleanUp, eventually, fixture, needsRedis, ownRedis, sharedRedis, stage, Trail, upTo } from './support.js';

describe('blocking on and polling a remote task', needsRedis, () => {
  const redis = sharedRedis();

  /** The server is another process, as this one's event loop will stand still. */
  async function served(t, options, ...flags) {
    const queue = stage(t, redis);
    await queue.serverProcess(...flags);
    return { queue, ...queue.caller(options) };
  }

  test('gives results, errors, refs and progress without a turn of the event loop', async (t) => {
    const { work } = await served(t, {}, '--concurrency', '32');
    const [quotient, reports] = [ref(0), []];
    assert.equal(work.add(1, 2).resultSync(), 3);
    assert.throws(() => work.overdraw().resultSync(), { code: 'E_FUNDS' });
    work.divide(4, quotient, ref(0)).waitSync();
    work.reportOnce(progress((n) => reports.push(n))).waitSync();
    assert.deepEqual([quotient.value, reports], [3, [1]]);
    assert.deepEqual(Task.whenAll(upTo(600).map((n) => work.echo(n))).resultSync(), upTo(600));
    assert.equal(
      new AsyncLocal('user').run('u', () => work.local('user').resultSync()),
      'u',
    );
    assert.equal(await work.add(3, 4), 7);
  });

  test('a loop that never yields sees the task queued, running and complete', async (t) => {
    const [{ work }, trail] = [await served(t), new Trail(t)];
    const task = work.hold(trail.path, 'done');
    assert.equal(task.status, 'queued');
    while (task.status === 'queued');
    assert.equal(task.status, 'running');
    trail.open();
    while (!task.isCompleted);
    assert.equal(task.status, 'succeeded');
  });

  test('timeouts and cancellation work while blocked', async (t) => {
    const [{ work }, trail] = [await served(t), new Trail(t)];
    const task = work.poll(trail.path, new AbortController().signal);
    assert.equal(task.waitSync({ timeout: 10 }), false);
    assert.throws(() => task.resultSync({ timeout: 10 }), { name: 'TimeoutError' });
    assert.throws(() => work.add.with({ timeout: 50 })(1, 2).resultSync(), { name: 'TimeoutError' });
    while (task.status === 'queued') task.waitSync({ timeout: 5 });
    task.cancel();
    assert.equal(work.add(1, 2).resultSync(), 3);
    await task.stopped;
  });

  test('Begin/End works, with its callback and its wait handle', async (t) => {
    const { queue, work } = await served(t);
    const add = delegate(work.add);
    assert.equal(add.endInvoke(add.beginInvoke([1, 2])), 3);
    assert.equal(add.invoke(3, 4), 7);
    const fresh = () => delegate(queue.caller().work.add);
    assert.equal(fresh().beginInvoke([1, 2]).asyncWaitHandle.waitSync(), true);
    assert.equal(WaitHandle.waitAnySync([new ManualResetEvent(), fresh().beginInvoke([1, 2]).asyncWaitHandle]), 1);

    // Nothing here blocks on the task itself.
    const [calledBack, sums] = [new ManualResetEvent(), []];
    fresh().beginInvoke([5, 6], (result) => (sums.push(result.asyncDelegate.endInvoke(result)), calledBack.set()));
    calledBack.waitSync();
    assert.deepEqual(sums, [11]);
  });

  test('calls that are unsent, in flight, stored and ended when it first blocks each run once', async (t) => {
    const [{ work }, trail] = [await served(t, { keepResults: 0 }, '--concurrency', '32'), new Trail(t)];
    const tasks = [work.note(trail.path, 0)];
    await tasks[0].accepted;
    tasks.push(...upTo(1500).map((n) => work.note(trail.path, n + 1)));
    await tasks[1].accepted;
    Task.waitAllSync(tasks);
    assert.deepEqual(trail.steps.map(Number), upTo(1501));
  });

  test('a callback may block on another task, whose outcome came in the same batch or not', async (t) => {
    const { work } = await served(t, {}, '--concurrency', '8');
    for (const isFirstBlock of [true, false]) {
      const [later, seen] = [[], []];
      const first = work.reportOnce(progress(() => seen.push(...later.map((task) => task.resultSync()))));
      later.push(work.echo(1), work.echo.with({ delay: 30 })(2));
      await first;
      assert.deepEqual(seen, [1, 2], `${isFirstBlock}`);
    }
  });

  test('an attached task can be blocked on, and so can a task on a pool thread', async (t) => {
    const { queue, work } = await served(t);
    const task = work.add(1, 2);
    await task.accepted;
    const { remote } = queue.caller();
    assert.equal(remote.attach(task.id).resultSync(), 3);
    assert.throws(() => remote.attach('unknown').resultSync(), { name: 'CallLostError' });
    const pool = new ThreadPool({ threads: 1 });
    cleanUp(t, () => pool.close());
    const place = { connection: queue.connection, queue: queue.queue };
    assert.equal(await pool.bind(fixture('blocking-caller.js')).addRemotely(place, 3, 4), 7);
  });

  test('a cut connection is made again, and a lost one ends the wait', async (t) => {
    const own = await ownRedis(t);
    const queue = stage(t, own);
    await queue.serverProcess();
    const { work } = queue.caller({ connection: queue.client(), reconnectTimeout: 1500 });
    assert.equal(work.add(1, 2).resultSync(), 3);
    await queue.client().client('KILL', 'TYPE', 'normal');
    assert.equal(work.add(3, 4).resultSync(), 7);
    own.freeze();
    const polled = work.add(1, 2);
    assert.throws(() => work.add(5, 6).resultSync(), { name: 'ConnectionError', message: /Waited 1500 ms/ });
    while (!polled.isCompleted);
    await assert.rejects(polled, { name: 'ConnectionError' });
    own.thaw();
    assert.equal(work.add(7, 8).resultSync(), 15);
  });

  test('only a caller that blocks starts a thread, which lets the process end and stores what close leaves', async (t) => {
    const { queue, remote } = await served(t);
    const child = queue.script(`let threads = 0;
      process.on('worker', () => threads++);
      const turn = () => new Promise((resolve) => setTimeout(resolve, 5));
      for (const task = work.add.with({ delay: 100 })(1, 2); !task.isCompleted; ) await turn();
      console.log(threads, work.add(3, 4).resultSync(), (await turn(), threads));
      const idleAt = Date.now();
      process.on('exit', () => console.log('lingered', Date.now() - idleAt > 20_000));`);
    const closing = queue.script(`work.add(1, 2).waitSync();
      console.log(work.add(5, 6).id);
      await remote.close({ timeout: 0 });`);
    assert.deepEqual([await child.ended, child.output], [0, '0 7 1\nlingered false\n']);
    assert.deepEqual([await closing.ended, await remote.attach(closing.output.trim())], [0, 11]);
    const client = queue.client();
    await remote.close();
    await eventually(async () => (await client.keys(`bull:${queue.queue}:offthread:inbox:*`)).length === 1);
  });

  test('where the connection cannot move to a thread, the error says why, and awaiting still works', async (t) => {
    const connection = { url: redis.url, natMap: () => null };
    const { queue, work } = await served(t, { connection, reconnectTimeout: 1000 });
    const [task, refusal] = [work.add(1, 2), { name: 'DeadlockError', message: /connection\.natMap.*Await it/ }];
    assert.throws(() => task.resultSync(), refusal);
    assert.throws(() => {
      while (!task.isCompleted);
    }, refusal);
    assert.equal(await task, 3);

    const bundled = install(Object.values(PEERS)[0]);
    rmSync(join(bundled.project, 'node_modules/offthread/dist/remote-io-thread.js'));
    const body = `const task = work.add(1, 2);
      try { task.waitSync(); } catch ({ name, message }) { console.log(name, /no thread could be started/.test(message)); }
      console.log(await task);`;
    const child = bundled.script(t, { connection: redis.url, queue: queue.queue }, body);
    assert.deepEqual([await child.ended, child.output], [0, 'DeadlockError true\n3\n']);
  });
});
