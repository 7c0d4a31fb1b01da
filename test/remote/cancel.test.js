import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { describe, test } from 'node:test';
import { eventually, needsRedis, sharedRedis, stage, Trail } from './support.js';

const idleSignal = () => new AbortController().signal;

async function isEmpty(queue) {
  return Object.values(await queue.getJobCounts()).every((count) => count === 0);
}

describe('canceling a remote call', needsRedis, () => {
  const redis = sharedRedis();

  test('reaches another process, runs its cleanup, and ends its attempts', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    await queue.serverProcess('--grace', '60000');
    const task = queue.caller({ attempts: 5 }).work.poll(trail.path, idleSignal(), { slowCleanup: true });
    await trail.reached('start');
    const reason = new Error('enough');
    task.cancel(reason);
    assert.equal(task.status, 'canceled');
    await assert.rejects(task, (error) => error === reason);
    const stopped = task.stopped.then(() => trail.steps);
    const bullmq = queue.bullmq();
    await eventually(async () => (await bullmq.getJob(task.id)).progress.cancel);
    trail.open();
    assert.deepEqual(await stopped, ['start', 'cleanup']);
    await eventually(() => isEmpty(bullmq));
    assert.deepEqual(trail.steps, ['start', 'cleanup']);
  });

  test('by a signal argument lets the function decide, and is never retried', async (t) => {
    const queue = stage(t, redis);
    await queue.server();
    const { work } = queue.caller({ attempts: 5 });
    const reason = { why: 'enough' };
    const abortWhileRunning = async (onAbort) => {
      const [trail, controller] = [new Trail(t), new AbortController()];
      const task = work.poll(trail.path, controller.signal, { onAbort });
      await trail.reached('start');
      controller.abort(reason);
      const { value, error } = await task.settled();
      assert.deepEqual(trail.steps, ['start', 'cleanup']);
      assert.equal(getEventListeners(controller.signal, 'abort').length, 0);
      return [task.status, value ?? error];
    };
    const [status, thrown] = await abortWhileRunning('throw');
    assert.ok(status === 'canceled' && thrown === reason);
    assert.deepEqual(await abortWhileRunning('return'), ['succeeded', reason]);
    assert.deepEqual(await abortWhileRunning('fail'), ['faulted', new Error('broke')]);
  });

  test('by a signal argument reaches a call that has not started', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    const { work } = queue.caller();
    const [early, late] = [new AbortController(), new AbortController()];
    const signals = [AbortSignal.abort('before'), early.signal, late.signal];
    const tasks = signals.map((signal) => work.poll(trail.path, signal, { onAbort: 'return' }));
    early.abort('unsent');
    await tasks[2].accepted;
    late.abort('queued');
    await queue.server();
    assert.deepEqual(await Promise.all(tasks), ['before', 'unsent', 'queued']);
  });

  test('takes a call that has not started out of the queue', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    const { remote, work } = queue.caller();
    const [unsent, queued, delayed] = [0, 0, 60_000].map((delay) => work.note.with({ delay })(trail.path, 'ran'));
    const refused = work.note.with({ signal: AbortSignal.abort() })(trail.path, 'ran');
    unsent.cancel();
    for (const task of [unsent, refused]) await assert.rejects(task.accepted, { name: 'AbortError' });
    await delayed.accepted;
    const inFlight = work.note(trail.path, 'ran');
    await Promise.resolve();
    for (const task of [queued, delayed, inFlight]) task.cancel();
    await Promise.all([queued.stopped, delayed.stopped, inFlight.stopped]);
    assert.ok(await isEmpty(queue.bullmq()));
    const attached = remote.attach(queued.id);
    await assert.rejects(attached, { name: 'AbortError' });
    assert.equal(attached.status, 'canceled');
  });

  test('ends a call that waits for its next attempt', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    await queue.server();
    const bullmq = queue.bullmq();
    const task = queue.caller().work.failUntil.with({ attempts: 3, backoff: 60_000 })(trail.path, 9);
    await eventually(async () => (await bullmq.getDelayedCount()) === 1);
    task.cancel();
    await task.stopped;
    assert.ok(await isEmpty(bullmq));
  });

  test('by a signal argument between two attempts starts no other', async (t) => {
    const [queue, trail, controller] = [stage(t, redis), new Trail(t), new AbortController()];
    await queue.server();
    const bullmq = queue.bullmq();
    const failUntil = queue.caller().work.failUntil.with({ attempts: 3, backoff: 60_000 });
    const task = failUntil(trail.path, 2, 'throw', controller.signal);
    await eventually(async () => (await bullmq.getDelayedCount()) === 1);
    controller.abort(new Error('enough'));
    await eventually(async () => (await bullmq.getJob(task.id)).progress.signals);
    await bullmq.promoteJobs();
    await assert.rejects(task, (error) => error === controller.signal.reason);
    assert.deepEqual([task.status, trail.steps.length], ['canceled', 1]);
  });

  test('replaces the thread of a function that ignores it', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    await queue.server({ grace: 20 });
    const { work } = queue.caller();
    const controller = new AbortController();
    const task = work.hold.with({ signal: controller.signal })(trail.path);
    await trail.reached('start');
    controller.abort();
    await task.stopped;
    assert.equal(await work.add(1, 2), 3);
    assert.deepEqual(trail.steps, ['start']);
  });

  test('by a timeout counts from the call, and holds after the caller has gone', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    const { remote, work } = queue.caller();
    const orphan = work.note.with({ timeout: 1000 })(trail.path, 'ran');
    await remote.close({ timeout: 0 });
    const next = queue.caller();
    await assert.rejects(next.work.note.with({ timeout: 1000 })(trail.path, 'ran'), { name: 'TimeoutError' });
    await queue.server();
    await assert.rejects(next.remote.attach(orphan.id), { name: 'TimeoutError', message: /1000 ms/ });
    assert.deepEqual(trail.steps, []);
  });

  test('works from a process that has attached', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    await queue.server();
    const task = queue.caller({ attempts: 3 }).work.poll(trail.path, idleSignal());
    await trail.reached('start');
    const other = queue.script(`remote.attach('${task.id}').cancel(new RangeError('from afar'));`);
    await assert.rejects(task, new RangeError('from afar'));
    assert.deepEqual([task.status, await other.ended, trail.steps], ['canceled', 0, ['start', 'cleanup']]);
  });

  test('reaches a server that missed the announcement', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    await queue.server();
    const task = queue.caller().work.poll(trail.path, idleSignal());
    await trail.reached('start');
    const client = queue.client();
    await client.acl('SETUSER', 'default', '-publish');
    task.cancel();
    await task.stopped;
    await client.acl('SETUSER', 'default', '+publish');
    assert.deepEqual(trail.steps, ['start', 'cleanup']);
  });

  test('whose server has died stops it for good', async (t) => {
    const [queue, trail] = [stage(t, redis), new Trail(t)];
    const server = await queue.serverProcess('--lock-duration', '500');
    const task = queue.caller().work.hold(trail.path);
    await trail.reached('start');
    server.kill('SIGKILL');
    task.cancel();
    await task.stopped;
    assert.ok(await isEmpty(queue.bullmq()));
  });
});
