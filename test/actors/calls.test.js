import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { inspect } from 'node:util';
import { Worker } from 'node:worker_threads';
import { ActorSystem, AsyncLocal, ManualResetEvent, out, post, transfer } from 'offthread';
import { byThread, fixture, hold, open } from './support.js';

const { system, Counter, Reentrant } = open({ after });
const range = (length) => Array.from({ length }, (_, index) => index);

test('there is one instance for each class and key, built with its key', async () => {
  const again = system.bind(fixture('actors').pathname).Counter;
  assert.deepEqual([await Counter.get(1).add(), await again.get(1).add()], [1, 2]);
  assert.deepEqual([await Counter.get('1').add(), await Reentrant.get(1).add()], [1, 1]);
  assert.deepEqual([(await Counter.get(1).read()).key, (await Counter.get('').read()).key], [1, '']);
});

test('actors are spread over the threads', async () => {
  assert.equal((await byThread(Counter, 'spread')).length, 2);
});

test('a turn runs to its end, awaits included, in call order', async () => {
  const counter = Counter.get('turns');
  const counts = await Promise.all(range(3000).map((index) => (index % 3 ? counter.add() : counter.addSlowly())));
  assert.deepEqual(counts, range(3001).slice(1));
});

test('calls that move or share memory keep their place in the order', async () => {
  const counter = Counter.get('memory');
  const entries = range(30).map((index) => {
    const bytes = new Uint8Array(index % 3 === 1 ? new SharedArrayBuffer(1) : 1).fill(index);
    return counter.note(index % 3 === 0 ? transfer(bytes, [bytes.buffer]) : bytes);
  });
  await Promise.all(entries);
  assert.deepEqual(
    (await counter.read()).log.map((bytes) => bytes[0]),
    range(30),
  );
});

test('each of several callers keeps its own order', async () => {
  const [[a, target], [b]] = await byThread(Counter, 'order');
  await Promise.all([a.sendMany(target, 'a', 2000), b.sendMany(target, 'b', 2000)]);
  const { log } = await target.read();
  for (const name of 'ab')
    assert.deepEqual(
      log.filter(([from]) => from === name).map(([, index]) => index),
      range(2000),
    );
});

test('an actor that awaits holds up no other, and a reentrant one not even itself', async () => {
  const [[busy, neighbour]] = await byThread(Counter, 'others');
  const turns = [await hold(busy), await hold(Reentrant.get('open'))];
  assert.deepEqual([await neighbour.add(), await Reentrant.get('open').add()], [1, 1]);
  for (const { release } of turns) release();
  await Promise.all(turns.map(({ task }) => task));
});

test('a method that throws faults its call and leaves the state', async () => {
  const counter = Counter.get('throws');
  await counter.add();
  await assert.rejects(counter.fail('no'), { name: 'RangeError', message: 'no' });
  assert.equal(await counter.add(), 2);
});

test('only the methods of the class and its bases can be called', async () => {
  const counter = Counter.get('methods');
  assert.equal(await counter.inherited(), 'from the base');
  const refused = 'constructor activate deactivate toString hasOwnProperty __proto__ count getter arrow missing';
  for (const name of refused.split(' ')) {
    await assert.rejects(counter[name](), { name: 'TypeError', message: new RegExp(`${name}.*methods are: add,`) });
  }
});

test('a missing class or module faults the call', async () => {
  const noClass = { code: 'ERR_MODULE_LOAD', message: /no class 'Nobody'.*Counter/ };
  await assert.rejects(system.bind(fixture('actors')).Nobody.get(1).add(), noClass);
  await assert.rejects(system.bind(fixture('missing')).Counter.get(1).add(), { code: 'ERR_MODULE_LOAD' });
});

test('a reference is not thenable, and looking at it makes no call', async () => {
  const counter = Counter.get('plain');
  assert.equal(await counter, counter);
  assert.equal(JSON.stringify({ counter }), '{"counter":{}}');
  assert.deepEqual([`${counter}`, inspect(counter)], Array(2).fill('[actor Counter("plain")]'));
});

test('a call in the mailbox is queued, and never starts once canceled', async () => {
  const counter = Counter.get('cancel');
  const turn = await hold(counter);
  const controller = new AbortController();
  const tasks = [counter.add(1), counter.add.with({ signal: controller.signal })(10), counter.add(100)];
  await assert.rejects(counter.add.with({ timeout: 30 })(1000), { name: 'TimeoutError' });
  assert.deepEqual(
    [turn.task, ...tasks].map(({ status }) => status),
    ['running', 'queued', 'queued', 'queued'],
  );
  tasks[0].cancel();
  controller.abort();
  await Promise.all([tasks[0].stopped, tasks[1].stopped]);
  turn.release();
  assert.equal(await tasks[2], 100);
  assert.deepEqual(
    tasks.map(({ status }) => status),
    ['canceled', 'canceled', 'succeeded'],
  );
});

test('canceling a running call aborts its signal', async () => {
  const entered = new ManualResetEvent();
  const task = Counter.get('signal').untilAborted(entered, new AbortController().signal);
  await entered.wait();
  task.cancel();
  await task.stopped;
  assert.equal(await Counter.get('signal').add(), 1);
});

test('live arguments work, also after a wait in the mailbox', async () => {
  const counter = Counter.get('live');
  const turn = await hold(counter);
  const [reports, box, controller] = [[], out(), new AbortController()];
  const numbers = (async function* () {
    yield* [1, 2, 3];
  })();
  const options = { signal: controller.signal, report: post((value) => reports.push(value)) };
  const task = counter.live(options, (value) => value + 1, box, numbers);
  controller.abort();
  turn.release();
  assert.deepEqual([await task, reports, box.value], [[6, true], [1], 21]);
});

test('a value that cannot cross is named by its own path', async () => {
  await assert.rejects(Counter.get('path').echo({ a: [Symbol()] }), { message: /args\[0\]\.a\[0\]/ });
});

test("a generator's reader can call the actor between items, and break runs its finally", async () => {
  const counter = Counter.get('generator');
  for await (const count of counter.counts()) if (count > 0 || (await counter.add()) > 5000) break;
  assert.deepEqual((await counter.read()).log, ['finally']);
});

test('no call interleaves with a step of a generator', async () => {
  const counter = Counter.get('steps');
  const adds = [];
  for await (const count of counter.addEach(100)) adds.push(counter.addSlowly(Math.sign(count)));
  await Promise.all(adds);
  assert.equal((await counter.read()).count, 200);
});

test('context flows into a turn and its calls, and not into the next turn', async () => {
  const requestId = new AsyncLocal('requestId');
  const counter = Counter.get('context');
  const tasks = [
    requestId.run('a', () => counter.callByKey('context-2', 'requestId')),
    counter.requestId(),
    requestId.run('b', () => counter.requestId()),
  ];
  assert.deepEqual(await Promise.all(tasks), ['a', undefined, 'b']);
});

test('a caller can block on an actor, and an actor on another, on either thread', async () => {
  const [[a, near], [far]] = await byThread(Counter, 'sync');
  assert.equal(a.addSlowly().resultSync(), 1);
  assert.deepEqual([await a.callSync(near, 'add'), await a.callSync(far, 'addSlowly')], [1, 1]);
  assert.equal(await a.callSync(far, 'callSync', near, 'add'), 2);
});

test("an actor's thread has a default pool", async () => {
  assert.equal(await Counter.get('pool').offload(), 42);
});

test('the worker option starts the threads, and bind takes exposed names', async () => {
  const bundled = new ActorSystem({ threads: 2, worker: () => new Worker(fixture('entry')) });
  const { Counter } = bundled.bind('actors');
  assert.equal(await Counter.get('a').callByKey('b', 'add', 5), 5);
  assert.equal(await Counter.get('b').add(), 6);
  await bundled.close();
});

test('bad options and keys are refused by name', () => {
  const bad = { threads: 0, idleTimeout: -1, maxMailbox: 0.5, maxActors: '1', grace: NaN, worker: 1, thread: 1 };
  for (const [name, value] of Object.entries(bad)) {
    assert.throws(() => new ActorSystem({ [name]: value }), new RegExp(`(Type|Range)Error: .*${name}`));
  }
  for (const key of [undefined, null, {}, NaN])
    assert.throws(() => Counter.get(key), /TypeError: The key of a Counter/);
  assert.throws(() => Counter.get(1).add.with({ priority: 1 }), /no option 'priority'/);
  assert.throws(() => ActorSystem.current, { code: 'ERR_INVALID_OPERATION' });
});

test('past maxMailbox or maxActors a call is refused at once', async (t) => {
  const { Counter } = open(t, { threads: 1, maxMailbox: 2, maxActors: 2 });
  const turn = await hold(Counter.get('a'));
  const accepted = [Counter.get('a').add(), Counter.get('a').add(), Counter.get('b').add()];
  await assert.rejects(Counter.get('a').add(), { code: 'ERR_QUEUE_FULL', message: /Counter\("a"\).*maxMailbox is 2/ });
  await assert.rejects(Counter.get('c').add(), { code: 'ERR_QUEUE_FULL', message: /maxActors is 2/ });
  turn.release();
  assert.deepEqual(await Promise.all(accepted), [1, 2, 1]);
});
