// A real consumer on a real Redis. Its jobs end when the test says, so that being brief does not depend on the machine.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { register } from 'tsx/esm/api';
import { cleanUp, eventually, needsRedis, sharedRedis, stage, upTo } from './support.js';

const sources = register({ namespace: 'remote-prefetch' });
const source = (name) => sources.import(`../../src/remote/${name}.ts`, import.meta.url);
const { configureQueue } = await source('config');
const { Connection } = await source('connection');
const { Consumer } = await source('consumer');
const { Dialer } = await source('dialer');
const { ServerLog } = await source('server-log');
const { ServerStore } = await source('server-store');

const WARM_UP = 200;

describe('a server with one slot', needsRedis, () => {
  const redis = sharedRedis();

  /** Queues calls to the named functions after many to `brief`, and takes them until the one at `heldAt` starts. */
  async function runUntilHeld(t, names, heldAt) {
    const queue = stage(t, redis);
    const [{ remote, work }, client] = [queue.caller(), queue.client()];
    const tasks = [...Array(WARM_UP).fill('brief'), ...names].map((name) => work[name]());
    // The jobs leave no outcomes here, so nobody waits for any.
    await remote.close({ timeout: 0 });
    const ids = tasks.map(({ id }) => id);

    const config = configureQueue(queue);
    const dialer = new Dialer(config.endpoint);
    const [commands, blocking] = [0, 1].map(() => new Connection(dialer, config));
    const store = new ServerStore(commands, `bull:${queue.queue}:`, 60_000);
    const started = [];
    let held;
    const finish = (job) =>
      consumer.release(job, { kind: 'finish', address: { keep: 0 }, outcome: '' }, true, () => {});
    const run = (job) => {
      started.push(job.id);
      if (job.id === ids[WARM_UP + heldAt]) held = job;
      else queueMicrotask(() => finish(job));
    };
    const consumer = new Consumer({ slots: 1, run, onAnswer() {} }, store, blocking, new ServerLog(() => {}, dialer));
    cleanUp(t, () => (consumer.close(), commands.close()));
    consumer.poll();
    await eventually(() => held);
    return {
      consumer,
      ids,
      started,
      finishHeld: () => finish(held),
      active: () => client.llen(`bull:${queue.queue}:active`),
      timesTaken: async (index) => Number(await client.hget(`bull:${queue.queue}:${ids[WARM_UP + index]}`, 'ats')),
    };
  }

  test('takes brief calls ahead, and gives them back in order when one turns out slow', async (t) => {
    const run = await runUntilHeld(t, Array(40).fill('brief'), 0);
    assert.ok(run.consumer.exchanges < WARM_UP / 2);
    await eventually(async () => (await run.timesTaken(1)) > 0 && (await run.active()) === 1);
    assert.equal(run.started.length, WARM_UP + 1);
    run.finishHeld();
    await eventually(() => run.started.length === run.ids.length);
    assert.deepEqual(run.started, run.ids);
  });

  test('takes nothing ahead behind a call of another function', async (t) => {
    const run = await runUntilHeld(t, ['other', ...upTo(5).map(() => 'brief')], 0);
    await eventually(async () => (await run.active()) === 1);
    assert.deepEqual([await run.timesTaken(0), await run.timesTaken(1)], [1, 0]);
  });
});
