import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { test } from 'node:test';
import { ActorSystem, ThreadCrashedError } from 'offthread';
import { runScript } from '../support/child.js';
import { until } from '../support/gate.js';
import { fixture, openPool } from './support.js';

function listen(t) {
  const messages = [];
  const listener = ({ error, threadId }) => messages.push([error.message, threadId]);
  subscribe('offthread:task:unobserved', listener);
  t.after(() => unsubscribe('offthread:task:unobserved', listener));
  return messages;
}

test('a call that an actor does not await faults, and no actor loses its state', async (t) => {
  const reported = listen(t);
  const system = new ActorSystem({ threads: 1 });
  t.after(() => system.close());
  const { Device } = system.bind(fixture('devices'));
  const [a, b] = [Device.get('a'), Device.create('b')];
  await Promise.all([a.add(), b.add()]);
  for (const how of ['ignore', 'plain', 'then', 'await']) await a.forget(b, how);
  await until(() => reported.length >= 3);
  const { threadId } = await a.describe();
  assert.deepEqual(
    reported.sort(),
    ['await', 'plain', 'then'].map((how) => [how, threadId]),
  );
  assert.deepEqual(await Promise.all([a.add(), b.add()]), [2, 2]);
});

test("a nested call's unobserved fault is printed on the owner, and ends no thread", async () => {
  const { code, stdout, stderr } = await runScript(`
    import { ThreadPool } from 'offthread';
    const pool = new ThreadPool({ threads: 1 });
    await pool.run(async () => {
      const { Task } = await import('offthread');
      await Task.run(() => { throw new RangeError('nobody looked'); }).stopped;
      await new Promise(setImmediate);
    });
    console.log(pool.stats().crashes);`);
  assert.deepEqual([code, stdout], [0, '0\n']);
  assert.match(stderr, /^offthread: a task faulted on a thread.*\n.*RangeError: nobody looked/);
});

for (const [where, flags, env] of [
  ['a flag', ['--unhandled-rejections=strict'], {}],
  ['NODE_OPTIONS', [], { NODE_OPTIONS: '--unhandled-rejections=strict' }],
]) {
  test(`in strict mode, set by ${where}, an unobserved fault ends no thread and another rejection does`, async () => {
    const source = `
      import { subscribe } from 'node:diagnostics_channel';
      import { ThreadPool } from 'offthread';
      subscribe('offthread:task:unobserved', ({ error }) => console.log(String(error)));
      const pool = new ThreadPool({ threads: 1 });
      await pool.run(async () => {
        const { Task } = await import('offthread');
        const tasks = [Task.run(() => { throw new Error('first'); }), Task.run(() => { throw 'second'; })];
        for (const task of tasks) await task.stopped;
        await new Promise(setImmediate);
      });
      console.log(pool.stats().crashes);
      for (const end of [() => new Promise(() => void Promise.reject(new Error('plain'))), () => process.exit(3)]) {
        console.log((await pool.run(end).settled()).error.cause.message);
      }`;
    const stdout = 'Error: first\nsecond\n0\nplain\nit exited with code 3\n';
    assert.deepEqual(await runScript(source, flags, env), { code: 0, stdout, stderr: '' });
  });
}

test("any other unhandled rejection still ends its thread, unless the thread's own code listens", async (t) => {
  const { pool } = openPool(t);
  await assert.rejects(
    pool.run(() => new Promise(() => void Promise.reject(new Error('plain')))),
    ThreadCrashedError,
  );
  const heard = pool.run(async () => {
    const { Task } = await import('offthread');
    void Task.run(() => JSON.parse('{'));
    return new Promise((resolve) => process.once('unhandledRejection', (error) => resolve(error.name)));
  });
  assert.equal(await heard, 'SyntaxError');
});
