import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { calls, values } from './fixtures/version-1.js';
import { eventually, fixture, needsRedis, sharedRedis, stage } from './support.js';

const stored = JSON.parse(readFileSync(fixture('version-1.json'), 'utf8'));
const modules = { stored: fixture('version-1.js') };

const checks = {
  values: async (task) => assert.deepEqual(await task, values),
  error: (task) => assert.rejects(task, { name: 'RangeError', message: 'bad', code: 'E_STORED', stack: 'the stack' }),
  async live(task) {
    assert.deepEqual([await task.settled(), task.status], [{ ok: false, error: 'stop' }, 'canceled']);
  },
  async chunk(task) {
    const { count, values } = await task;
    assert.deepEqual([count, values], [3, [1, 4, 9]]);
  },
};

describe('what is stored', needsRedis, () => {
  const redis = sharedRedis();
  const outcomeKey = ({ queue }, id) => `bull:${queue}:offthread:outcome:${id}`;

  test('a server runs the jobs of version 1, and obeys its requests', async (t) => {
    const queue = stage(t, redis);
    const [bullmq, { remote }] = [queue.bullmq(), queue.caller()];
    for (const jobId of Object.keys(checks)) await bullmq.add('call', stored[jobId].job, { jobId });
    await (await bullmq.add('call', stored.values.job, { jobId: 'canceled' })).updateProgress(stored.requests);
    await queue.server({ modules });
    for (const [id, check] of Object.entries(checks)) await check(remote.attach(id));
    assert.deepEqual(await remote.attach('canceled').settled(), { ok: false, error: 'enough' });
    const { refs, reports } = JSON.parse(await queue.client().get(outcomeKey(queue, 'live')));
    assert.deepEqual([refs, reports], [stored.live.outcome.refs, stored.live.outcome.reports]);
  });

  test('a caller reads the outcomes of version 1', async (t) => {
    const queue = stage(t, redis);
    const [client, { remote }, seen] = [queue.client(), queue.caller(), {}];
    const module = remote.bind('stored');
    const tasks = Object.fromEntries(Object.entries(calls).map(([name, call]) => [name, call(module, seen)]));
    const checked = Object.entries(tasks).map(([name, task]) => checks[name](task));
    for (const [name, { id }] of Object.entries({ ...tasks, chunk: { id: 'chunk' } })) {
      await client.set(outcomeKey(queue, id), JSON.stringify(stored[name].outcome));
    }
    await Promise.all([...checked, checks.chunk(remote.attach('chunk'))]);
    assert.deepEqual([seen.count.value, seen.text.value, seen.reports], [2, 'u-1', [[1, 'of one']]]);
  });

  test('a bad job fails alone and at once, with the reason in BullMQ and for its caller', async (t) => {
    const queue = stage(t, redis);
    const [client, bullmq, { remote }] = [queue.client(), queue.bullmq(), queue.caller()];
    const sound = stored.values.job;
    const cases = [
      [null, /no format version/],
      ['text', /no format version/],
      [{ ...sound, version: 99 }, /format version 99/],
      [{ ...sound, module: ['stored'] }, /field 'module'/],
      [{ ...sound, inbox: '../wait' }, /field 'inbox'/],
      [{ ...sound, module: fixture('work.js'), export: 'echo' }, /no module/],
      [{ ...sound, payload: sound.payload.slice(0, 20) }, /not a valid offthread value/],
      [{ ...sound, payload: 'A'.repeat(4000) }, /limit of 1000/],
      [sound, /no format version/, '{not json'],
    ];
    for (const [index, [data, , text]] of cases.entries()) {
      await bullmq.add('call', data, { jobId: `bad-${index}`, attempts: 3 });
      if (text) await client.hset(`bull:${queue.queue}:bad-${index}`, 'data', text);
    }
    await queue.server({ modules, maxPayload: 1000 });
    for (const [index, [, message]] of cases.entries()) {
      await assert.rejects(remote.attach(`bad-${index}`), { message });
      const fields = () => client.hgetall(`bull:${queue.queue}:bad-${index}`);
      await eventually(async () => (await fields()).finishedOn);
      assert.match((await fields()).failedReason, message);
      assert.equal((await fields()).ats, '1');
    }
    assert.equal(await remote.bind('stored').square(3), 9);
  });

  test('a bad outcome faults its task alone', async (t) => {
    const queue = stage(t, redis);
    const [client, { remote }] = [queue.client(), queue.caller()];
    const sound = stored.values.outcome;
    for (const [text, message] of [
      ['{', /no format version/],
      [JSON.stringify({ ...sound, version: 2 }), /format version 2/],
      [JSON.stringify({ ...sound, status: 'queued' }), /field 'status'/],
      [JSON.stringify({ ...sound, value: '!!!!' }), /not a valid offthread value/],
    ]) {
      await client.set(outcomeKey(queue, 'some'), text);
      await assert.rejects(remote.attach('some'), { name: 'SerializationError', message });
    }
  });
});
