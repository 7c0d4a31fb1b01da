import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { ActorSystem, ClosedError, ManualResetEvent, ThreadCrashedError } from 'offthread';
import { byThread, fixture, hold, open, runProgram } from './support.js';

test('a failed activation faults the calls that wait, and the next call tries again', async (t) => {
  const { Flaky } = open(t, { threads: 1 });
  for (const key of ['constructor', 'sync', 'async']) {
    const flaky = Flaky.get(key);
    // A synchronous failure may be over before a second call has arrived.
    const waiting = key === 'async' ? [flaky.attempts(), flaky.attempts()] : [flaky.attempts()];
    await Promise.all(waiting.map((task) => assert.rejects(task, { name: 'RangeError', message: `no ${key}` })));
    assert.equal(await flaky.attempts(), 2);
  }
});

test('an idle actor is deactivated, and a call that comes meanwhile waits for a new instance', async (t) => {
  const { Mortal, Reentrant } = open(t, { threads: 1, idleTimeout: 40 });
  const mortal = Mortal.get('idle');
  const [entered, gate] = [new ManualResetEvent(), new ManualResetEvent()];
  await Reentrant.get('no hook').add();
  assert.deepEqual(await Promise.all([mortal.linger(150), mortal.configure({ gates: [entered, gate] })]), [1, 2]);
  await entered.wait();
  const task = mortal.configure({});
  assert.equal(await task.wait({ timeout: 50 }), false);
  gate.set();
  assert.equal(await task, 1);
  assert.equal(await Reentrant.get('no hook').add(), 1);
});

test('a deactivate that throws when idle is reported, and ends nothing', async () => {
  const { stdout, stderr } = await runProgram(
    `const mortal = actors.Mortal.get('a');
    while (await mortal.configure({ error: 'no rest' }) > 1 || !globalThis.again) {
      globalThis.again = await new Promise((resolve) => setTimeout(resolve, 100, true));
    }
    console.log('reactivated');`,
    { idleTimeout: 5 },
  );
  assert.equal(stdout, 'reactivated\n');
  assert.match(stderr, /deactivate\(\) of Mortal\("a"\) threw: RangeError: no rest/);
});

test('a crash faults the call in progress; those in mailboxes run, in order, on a new instance', async (t) => {
  const [[victim, neighbour], [far]] = await byThread(open(t).Counter, 'crash');
  await Promise.all([victim.add(100), neighbour.add(100), far.add(100)]);
  const turn = await hold(victim, 'crashAt');
  const waiting = Array.from({ length: 3000 }, () => victim.add());
  const relayed = far.call(victim, 'echo', 'kept');
  turn.release();
  await assert.rejects(turn.task, ThreadCrashedError);
  waiting.push(victim.add());
  assert.deepEqual(
    await Promise.all(waiting),
    waiting.map((_, index) => index + 1),
  );
  assert.deepEqual([await relayed, await neighbour.add(), await far.add()], ['kept', 1, 101]);
});

test('a call outlives any number of crashes ahead of it', async (t) => {
  const counter = open(t).Counter.get('unlucky');
  const crashes = Array.from({ length: 5 }, () => assert.rejects(counter.crash(), ThreadCrashedError));
  assert.equal(await counter.add(), 1);
  await Promise.all(crashes);
});

test('an actor whose call crashed another thread gets the error, and can call again', async (t) => {
  const [[a], [b]] = await byThread(open(t).Counter, 'relay');
  await assert.rejects(a.call(b, 'crash'), { code: 'ERR_THREAD_CRASHED', message: /code 7/ });
  assert.deepEqual([await a.call(b, 'add'), await b.call(a, 'add')], [1, 1]);
});

test('a module that ends every thread that loads it faults its calls', async (t) => {
  const doomed = open(t).system.bind(fixture('doomed')).Doomed.get(1);
  await Promise.all([doomed.ping(), doomed.ping()].map((task) => assert.rejects(task, ThreadCrashedError)));
});

test('calls fault when no thread can start', async () => {
  const system = new ActorSystem({ worker: () => assert.fail('no worker') });
  await assert.rejects(system.bind('actors').Counter.get(1).add(), {
    code: 'ERR_THREAD_CRASHED',
    message: /no worker/,
  });
  await system.close();
});

test('a canceled turn runs to its end and costs no state, unless grace is set', async (t) => {
  const spared = open(t).Counter.get('spared');
  await spared.add();
  const turn = await hold(spared);
  turn.task.cancel();
  const next = spared.add();

  const stuck = open(t, { grace: 20 }).Counter.get('stuck');
  await stuck.add();
  const entered = new ManualResetEvent();
  const spin = stuck.spin(entered);
  await entered.wait();
  spin.cancel();
  assert.equal(await stuck.add(), 1);

  await sleep(1100);
  assert.equal(next.status, 'queued');
  turn.release();
  assert.equal(await next, 2);
});

test('close finishes accepted calls and those they make, then deactivates', async () => {
  const { stdout } = await runProgram(`
    const { Counter, Mortal } = actors;
    Mortal.get('a').configure({ lastWords: 'deactivated' });
    Counter.get('a').send(Counter.get('b'), 'print', 'finished', 100);
    const closed = system[Symbol.asyncDispose]();
    console.log((await Counter.get('a').add().settled()).error.code);
    await closed;
    await system.close();
    console.log('closed');`);
  assert.equal(stdout, 'ERR_CLOSED\nfinished\ndeactivated\nclosed\n');
});

test('close rejects with the error of a deactivate', async (t) => {
  const { system, Mortal } = open(t);
  await Mortal.get('a').configure({ error: 'no rest' });
  await assert.rejects(system.close(), { name: 'RangeError', message: 'no rest' });
});

test('close ends although actors keep waking each other and a generator is unread', async (t) => {
  const { system, Insomniac, Counter } = open(t);
  await Insomniac.get(0).ping();
  const generator = await Counter.get('a').counts();
  await system.close();
  await assert.rejects(generator.next(), ClosedError);
});

test('close cancels what is left at its timeout', async (t) => {
  const { system, Counter } = open(t);
  const entered = new ManualResetEvent();
  const tasks = [Counter.get('a').spin(entered), Counter.get('a').add()];
  await entered.wait();
  await system.close({ timeout: 20 });
  for (const task of tasks) await assert.rejects(task, ClosedError);
});

test('an actor cannot close its own system', async (t) => {
  await assert.rejects(open(t).Counter.get('a').closeSystem(), { code: 'ERR_INVALID_OPERATION' });
});

test('a system that was never used closes, and stays closed', async () => {
  const system = new ActorSystem();
  await system.close();
  await assert.rejects(system.bind(fixture('actors')).Counter.get(1).add(), ClosedError);
});

test('pending calls keep the process alive, those between actors too; an idle system does not', async () => {
  const { stdout } = await runProgram(
    `const { Counter } = actors;
    Counter.get('a').send(Counter.get('b'), 'send', Counter.get('c'), 'print', 'late', 100);`,
    { idleTimeout: 60_000 },
  );
  assert.equal(stdout, 'late\n');
});

test('a call that was given up on and never ends holds neither close nor the process', async () => {
  const giveUp = `await actors.Counter.get('a').add();
    console.log((await actors.Counter.get('a').never.with({ timeout: 100 })().settled()).error.name);`;
  const runs = await Promise.all([runProgram(giveUp), runProgram(`${giveUp} await system.close();`)]);
  for (const { stdout } of runs) assert.equal(stdout, 'TimeoutError\n');
});
