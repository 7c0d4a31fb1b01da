import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { AsyncLocal, ManualResetEvent, out, Parallel, post, progress, ref, Task, transfer } from 'offthread';
import { Money, Overdrawn } from './fixtures/work.js';
import { eventually, fixture, needsRedis, sharedRedis, stage, Trail } from './support.js';

describe('a remote call', needsRedis, () => {
  const redis = sharedRedis();

  async function served(t, serverOptions, callerOptions) {
    const queue = stage(t, redis);
    await queue.server(serverOptions);
    return { queue, ...queue.caller(callerOptions) };
  }

  test('carries values exactly, as they were at the moment of the call', async (t) => {
    const { work } = await served(t);
    const make = () => {
      const value = { numbers: [-0, NaN, 2n ** 70n, , undefined], text: '\ud800é', map: new Map([[1, new Date(5)]]) };
      return Object.assign(value, { buffer: Buffer.from('hi'), floats: Float32Array.of(1.5), self: value });
    };
    const value = make();
    const task = work.echo(value);
    value.buffer.fill(0);
    value.map.clear();
    assert.deepEqual(await task, make());
    assert.ok(task instanceof Task);
    const pixels = Uint8Array.of(1, 2);
    assert.deepEqual(await work.echo(transfer(pixels)), pixels);
  });

  test('of a lifecycle hook that the module lacks does nothing, even after close', async (t) => {
    const { work, remote } = await served(t);
    assert.equal(await work.onModuleInit(), undefined);
    await remote.close();
    assert.equal(await work.onModuleDestroy(), undefined);
  });

  test('keeps an error, and any other value that is thrown', async (t) => {
    const { work } = await served(t);
    const { error } = await work.overdraw().settled();
    assert.ok(error instanceof Overdrawn && error.cause instanceof RangeError);
    assert.equal(error.code, 'E_FUNDS');
    assert.match(error.stack, /work\.js/);
    const special = Object.assign(new Error('bullmq:rateLimitExceeded'), { name: 'DelayedError' });
    for (const value of [undefined, 'text', special]) {
      assert.deepEqual(await work.raise(value).settled(), { ok: false, error: value });
    }
  });

  test('keeps instances of a class that only the served module registers', async (t) => {
    const queue = stage(t, redis);
    await queue.serverProcess();
    assert.deepEqual(await queue.caller().work.doubleMoney(new Money(21)), new Money(42));
  });

  test('copies refs back whether the function returns or throws', async (t) => {
    const { work } = await served(t);
    const [quotient, unset, calls] = [out(), out(), ref(0)];
    await work.divide(4, quotient, calls);
    await assert.rejects(work.divide(0, unset, calls), RangeError);
    assert.deepEqual([quotient.value, calls.value], [3, 2]);
    assert.throws(() => unset.value, { name: 'InvalidOperationError' });
  });

  test('takes its context along, and leaves none for the next', async (t) => {
    const { work } = await served(t);
    const user = new AsyncLocal('user');
    assert.deepEqual(await user.run({ id: 7 }, () => work.local('user')), { id: 7 });
    assert.equal(await work.local('user'), undefined);
  });

  test("reports progress while it runs, in the caller's context, and the last before it settles", async (t) => {
    const { work } = await served(t);
    const [trail, user, steps, phases] = [new Trail(t), new AsyncLocal('user'), [], []];
    const onPhase = progress((...args) => phases.push([...args, user.value]));
    const task = user.run('u', () =>
      work.report(trail.path, 20_000, { onStep: progress((n) => steps.push(n)), onPhase }),
    );
    await eventually(() => steps.length > 0);
    assert.equal(task.status, 'running');
    assert.deepEqual(phases, [['counting', { of: 20_000 }, 'u']]);
    trail.open();
    await task;
    assert.equal(steps.at(-1), 20_000);
    assert.ok(steps.length < 10_000 && steps.every((step, index) => index === 0 || step > steps[index - 1]));
    assert.equal(phases.length, 1);
    await assert.rejects(work.reportOnce(progress(() => assert.fail('in the callback'))), /in the callback/);
  });

  test('faults with NotSupportedError, and the path, for what cannot cross machines', async (t) => {
    const { work } = await served(t);
    const stream = (async function* () {})();
    for (const value of [() => {}, post(() => {}), stream, new SharedArrayBuffer(1), new ManualResetEvent()]) {
      const task = work.echo({ value });
      await assert.rejects(task, { name: 'NotSupportedError', message: /^args\[0\]\.value .*machines/ });
      await assert.rejects(task.accepted, { name: 'NotSupportedError' });
    }
    await assert.rejects(work.returnShared(), { name: 'NotSupportedError', message: /^result/ });
    await assert.rejects(work.count(), { name: 'NotSupportedError', message: /generator/ });
    await assert.rejects(work.returnFunction(), { name: 'SerializationError', message: /^result\.run/ });
  });

  test('reaches only own exports of the named modules', async (t) => {
    const { remote, work } = await served(t, { modules: { work: fixture('work.js'), common: fixture('common.cjs') } });
    const common = remote.bind('common');
    for (const name of ['__proto__', 'constructor', 'toString', 'inherited', 'notAFunction', 'default']) {
      for (const module of [work, common]) await assert.rejects(module[name](), { name: 'ModuleLoadError' }, name);
    }
    for (const name of ['__proto__', 'constructor', 'size', 'node:path', fixture('work.js')]) {
      await assert.rejects(remote.bind(name).add(1, 2), { name: 'ModuleLoadError', message: /serves: work, common/ });
    }
    assert.equal(await common.own(), 'own');
    assert.throws(() => remote.bind(new URL(import.meta.url)), TypeError);
  });

  test('is refused past maxPayload by the caller, by the server, and for its result', async (t) => {
    const { queue, work } = await served(t, { maxPayload: 1000 }, { maxPayload: 5000 });
    const refusal = (limit) => ({ name: 'SerializationError', message: new RegExp(`limit of ${limit}.*maxPayload`) });
    await assert.rejects(work.sizeOf(Buffer.alloc(6000)), refusal(5000));
    await assert.rejects(work.sizeOf(Buffer.alloc(2000)), refusal(1000));
    await assert.rejects(work.bytes(2000), refusal(1000));
    assert.equal(await queue.caller().work.sizeOf(Buffer.alloc(900)), 900);
  });

  test('starts by priority, and in call order within one', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    const { work } = queue.caller();
    const priorities = { a: undefined, b: -1, c: 5, d: 0, e: 5, f: 1_000_000, g: -1_000_000 };
    const tasks = Object.entries(priorities).map(([step, priority]) => work.note.with({ priority })(trail.path, step));
    await Promise.all(tasks.map(({ accepted }) => accepted));
    assert.equal(tasks[0].status, 'queued');
    await queue.server();
    await Promise.all(tasks);
    assert.equal(trail.steps.join(''), 'fceadbg');
  });

  test('is tried once, or as often as attempts says, after its delay and backoff', async (t) => {
    const { work } = await served(t);
    const [once, thrice, twice, crashing] = Array.from({ length: 4 }, () => new Trail(t));
    await assert.rejects(work.failUntil(once.path, 2), /attempt 1/);
    const calledAt = Date.now();
    const patient = work.failUntil.with({ attempts: 3, delay: 60, backoff: { type: 'exponential', delay: 40 } });
    assert.equal(await patient(thrice.path, 3), 3);
    const [first, second, third] = thrice.steps.map(Number);
    assert.ok(first - calledAt >= 60 && second - first >= 40 && third - second >= 80);
    await assert.rejects(work.failUntil.with({ attempts: 2 })(twice.path, 9), /attempt 2/);
    assert.equal(await work.failUntil.with({ attempts: 2 })(crashing.path, 2, 'exit'), 2);
    await assert.rejects(work.exit(), { name: 'ThreadCrashedError' });
  });

  test('is left in the queue until a server can start it', async (t) => {
    const { queue, work } = await served(t, { threads: 1, concurrency: 2 });
    const trail = new Trail(t);
    const tasks = Array.from({ length: 5 }, () => work.holdAsync(trail.path));
    await Promise.all([trail.reached('start', 2), ...tasks.map(({ accepted }) => accepted)]);
    const { active, prioritized } = await queue.bullmq().getJobCounts();
    assert.deepEqual([active, prioritized], [2, 3]);
    trail.open();
    await Promise.all(tasks);
  });

  test('works under Parallel, in chunks that fit maxPayload', async (t) => {
    const { queue, work } = await served(t, { maxPayload: 50_000 }, { maxPayload: 50_000 });
    const numbers = Array.from({ length: 20_000 }, (_, index) => index);
    assert.deepEqual(
      await Parallel.map(numbers, work.double),
      numbers.map((n) => n * 2),
    );
    assert.ok(Number(await queue.client().get(`bull:${queue.queue}:id`)) < 500);
    for (const item of [Buffer.alloc(20_000), 'x'.repeat(20_000)]) {
      const items = Array.from({ length: 100 }, () => item.slice());
      assert.deepEqual(
        await Parallel.map(
          items.map((each) => structuredClone(each)),
          work.sizeOf,
        ),
        Array(100).fill(20_000),
      );
    }
    await assert.rejects(Parallel.map([1], work.overdraw), (error) => error.errors[0] instanceof Overdrawn);
  });

  test('under Parallel, keeps chunks within the limit on live arguments', async (t) => {
    const { work } = await served(t);
    const items = Array.from({ length: 3000 }, (_, length) => ({ length, a: out(), b: out(), c: out(), d: out() }));
    const lengths = await Parallel.map(items, work.sizeOf, { maxConcurrency: 1 });
    assert.deepEqual(lengths, [...items.keys()]);
  });

  test('is served by a pool with no queue, of several modules', async (t) => {
    const modules = { common: fixture('common.cjs'), work: () => import('./fixtures/work.js') };
    const { work } = await served(t, { maxQueue: 0, modules });
    assert.equal(await work.add(1, 2), 3);
  });

  test('under Parallel, gives each item its own attempts', async (t) => {
    const { work } = await served(t);
    const trails = Array.from({ length: 3 }, () => new Trail(t).path);
    assert.deepEqual(await Parallel.map(trails, work.failOnce.with({ attempts: 2 })), [2, 2, 2]);
  });

  test('works under hedge, which stops the loser', async (t) => {
    const { work } = await served(t, { threads: 2 });
    const trail = new Trail(t);
    const late = () => trail.reached('start').then(() => work.echo('replica'));
    assert.equal(await Task.hedge([(signal) => work.poll(trail.path, signal), late]), 'replica');
    await trail.reached('cleanup');
  });

  test('keeps to its prefix, and takes options or a client as the connection', async (t) => {
    const queue = stage(t, redis);
    const client = queue.client();
    await queue.server({ connection: client, prefix: 'mine' });
    for (const connection of [
      { host: '127.0.0.1', port: redis.port },
      { url: redis.url },
      new URL(redis.url),
      client,
    ]) {
      const { remote, work } = queue.caller({ connection, prefix: 'mine' });
      assert.equal(await work.add(1, 2), 3);
      await remote.close();
    }
    const keys = await client.keys(`*${queue.queue}*`);
    assert.ok(keys.length > 0 && keys.every((key) => key.startsWith('mine:')));
  });
});
