// What a dashboard, or a program with BullMQ, can do with a queue of calls.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { cleanUp, eventually, needsRedis, sharedRedis, stage, Trail, upTo } from './support.js';

for (const name of ['bullmq', 'bullmq-5']) {
  describe(`through the package ${name}`, needsRedis, () => {
    const redis = sharedRedis();

    async function open(t) {
      const queue = stage(t, redis);
      const bullmq = new (await import(name)).Queue(queue.queue, {
        connection: { host: '127.0.0.1', port: redis.port },
      });
      cleanUp(t, () => bullmq.close());
      return { queue, bullmq, ...queue.caller() };
    }

    test('a call is a job, with its name and options, and a paused queue holds it', async (t) => {
      const { queue, bullmq, work } = await open(t);
      await bullmq.pause();
      await queue.server();
      const task = work.add.with({ attempts: 3, backoff: 5, priority: 1 })(1, 2);
      assert.equal(await task.wait({ timeout: 100 }), false);
      await task.accepted;
      const job = await bullmq.getJob(task.id);
      assert.deepEqual(
        [job.name, job.priority, job.opts.attempts, job.opts.backoff, job.data.export, await job.getState()],
        ['work.add', 1_000_000, 3, { type: 'fixed', delay: 5 }, 'add', 'prioritized'],
      );
      await bullmq.resume();
      assert.equal(await task, 3);
    });

    test('a limit on concurrency holds', async (t) => {
      const [{ queue, bullmq, work }, trail] = [await open(t), new Trail(t)];
      await bullmq.setGlobalConcurrency(2);
      const tasks = upTo(5).map(() => work.holdAsync(trail.path));
      await tasks[4].accepted;
      await queue.server({ concurrency: 5 });
      await eventually(async () => (await bullmq.getActiveCount()) > 0);
      assert.equal(await bullmq.getActiveCount(), 2);
      trail.open();
      await Promise.all(tasks);
    });

    if (name === 'bullmq-5') return;
    test('a limit on the rate holds', async (t) => {
      const { queue, bullmq, work } = await open(t);
      await bullmq.setGlobalRateLimit(2, 100);
      await queue.server({ concurrency: 8 });
      const since = Date.now();
      await Promise.all(upTo(6).map((n) => work.echo(n)));
      assert.ok(Date.now() - since >= 200);
    });
  });
}
