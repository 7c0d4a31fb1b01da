import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ActorSystem, AsyncLocal, InlineExecutor, observer } from 'offthread';
import { runScript } from '../support/child.js';
import { until } from '../support/gate.js';
import { blocksOnTask, poolFor, range, threadsOnly } from '../support/pools.js';

const module = new URL('./fixtures/events.js', import.meta.url);

function open(t) {
  const events = [];
  return { ...poolFor(t, module, { threads: 1 }), events, listener: observer((event) => events.push(event)) };
}

test('events come in order, before the result of the call that raises them, or with no call at all', async (t) => {
  const { mod, events, listener } = open(t);
  await mod.keepDeep({ deep: { listeners: [listener] } });
  await mod.raise({ during: new Date(1) });
  assert.deepEqual(events.splice(0), [{ during: new Date(1) }]);
  await mod.raiseLater(5000);
  await until(() => events.length === 5000);
  assert.deepEqual(events, range(5000));
});

test('events run in the context of the call that passed the observer', async (t) => {
  const { mod } = open(t);
  const local = new AsyncLocal('observed');
  const seen = [];
  await local.run('subscriber', () => mod.keep(observer(() => seen.push(local.value))));
  await local.run('raiser', () => mod.raise());
  assert.deepEqual(seen, ['subscriber']);
});

test('one observer is one function on a thread, so it can be unsubscribed', async (t) => {
  const { mod, events, listener } = open(t);
  assert.deepEqual([await mod.keep(listener), await mod.keep(listener), await mod.drop(listener)], [1, 1, true]);
  await mod.raise('unheard');
  assert.deepEqual(events, []);
});

for (const kind of ['a pool', 'InlineExecutor']) {
  test(`after either side has disposed it, calls do nothing (${kind})`, async (t) => {
    const mod = kind === 'a pool' ? open(t).mod : new InlineExecutor().bind(module);
    const events = [];
    const [early, here, there] = ['early', 'here', 'there'].map((name) => observer((n) => events.push(name + n)));
    early[Symbol.dispose]();
    for (const listener of [early, here, there]) await mod.keep(listener);
    await mod.raise(1);
    here[Symbol.dispose]();
    await mod.raise(2);
    await mod.disposeAll();
    await mod.raise(3);
    there(4);
    assert.deepEqual(events, ['here1', 'there1', 'there2']);
  });
}

test(
  'a thread that gets about a thousand events ahead waits, until it is heard or disposed',
  threadsOnly('memory is not shared'),
  async (t) => {
    const { mod, listener } = open(t);
    const sent = new Int32Array(new SharedArrayBuffer(4));
    await mod.keep(listener);
    void mod.raiseLater(1e6, sent);
    while (Atomics.load(sent, 0) < 1000);
    Atomics.wait(sent, 0, Atomics.load(sent, 0), 100);
    assert.ok(Atomics.load(sent, 0) <= 1024);
    listener[Symbol.dispose]();
    await until(() => Atomics.load(sent, 0) === 1e6);
  },
);

test('a listener that blocks on the thread that it has held up is not deadlocked', blocksOnTask, async (t) => {
  const { mod } = open(t);
  const events = [];
  await mod.keep(observer((event) => (event === 0 && mod.drop(null).resultSync(), events.push(event))));
  await mod.raiseLater(1500);
  await until(() => events.length === 1500);
  assert.deepEqual(events, range(1500));
});

test(
  'it can be passed on to a nested call and to an actor',
  threadsOnly('an actor reference cannot cross'),
  async (t) => {
    const { mod, events, listener } = open(t);
    const system = new ActorSystem({ threads: 1 });
    t.after(() => system.close());
    const device = system.bind(new URL('../actors/fixtures/devices.js', import.meta.url)).Device.get(1);
    await mod.passOn(listener);
    await mod.raise('nested');
    await mod.subscribeTo(device, listener);
    await device.raise('actor');
    await until(() => events.length === 2);
    assert.deepEqual(events, ['nested', 'actor']);
    // The thread in the middle ends. The actor is not held up by the backlog that nobody reads.
    await mod.exit().settled();
    await device.raiseMany(5000);
  },
);

test('bad input is named', async (t) => {
  const { pool, mod, listener } = open(t);
  assert.throws(() => observer('text'), /TypeError: The argument of observer must be a function/);
  await assert.rejects(
    pool.run((same) => same, listener),
    /SerializationError: result .*argument/,
  );
  await assert.rejects(
    pool.run((raise) => raise(Symbol()), listener),
    /SerializationError: the callback's args\[0\]/,
  );
  assert.equal(await mod.keep(listener), 1);
});

test(
  'over messages too, an observer and a post callback hold their thread until they are heard',
  threadsOnly('memory is not shared'),
  async () => {
    const source = `
    import { observer, post, ThreadPool } from 'offthread';
    const pool = new ThreadPool({ threads: 1 });
    await pool.warm();
    for (const wrap of [observer, post]) {
      const sent = new Int32Array(new SharedArrayBuffer(4));
      let heard = 0;
      const flood = (raise, sent) => { for (let n = 0; n < 5000; n++, Atomics.add(sent, 0, 1)) raise(n); };
      const task = pool.run(flood, wrap(() => heard++), sent);
      while (Atomics.load(sent, 0) < 1000);
      Atomics.wait(sent, 0, Atomics.load(sent, 0), 100);
      const ahead = Atomics.load(sent, 0);
      await task;
      console.log(ahead <= 1024, heard);
    }`;
    const result = await runScript(source, [], { OFFTHREAD_TRANSPORT: 'messages' });
    assert.deepEqual(result, { code: 0, stdout: 'true 5000\ntrue 5000\n', stderr: '' });
  },
);

const PRELUDE = `
  import { observer } from 'offthread';
  import { until } from './test/support/gate.js';
  import { createPool } from './test/support/pools.js';
  const pool = createPool({ threads: 1 });
  const mod = pool.bind(${JSON.stringify(module)});
`;

test('a listener that throws is an unhandled rejection, later events arrive, and the process exits', async () => {
  const result = await runScript(`${PRELUDE}
    process.on('unhandledRejection', (error) => console.log(error.message));
    await mod.keep(observer((event) => { throw new Error(event); }));
    await mod.raise('one');
    await mod.raise('two');`);
  assert.deepEqual(result, { code: 0, stdout: 'one\ntwo\n', stderr: '' });
});

test('the listener is collected once it is dropped, disposed, never delivered, or its thread has ended', async () => {
  const source = `${PRELUDE}
    const endings = [
      async (listener) => (await mod.keep(listener), await mod.dropAll()),
      async (listener) => (await mod.keep(listener), listener[Symbol.dispose]()),
      async (listener) => (await mod.keep(listener), await mod.disposeAll()),
      async (listener) => mod.keep(listener, Symbol()).settled(),
      async (listener) => (await mod.keep(listener), await mod.exit().settled()),
    ];
    for (const end of endings) {
      const weak = await (async (fn) => (await end(observer(fn)), new WeakRef(fn)))(() => {});
      await until(async () => (await mod.collect(), await new Promise(setImmediate), gc(), !weak.deref()));
    }
    // One that only the thread holds stays.
    await mod.keep(observer(console.log));
    await mod.collect();
    gc();
    await mod.raise('kept');`;
  assert.deepEqual(await runScript(source, ['--expose-gc']), { code: 0, stdout: 'kept\n', stderr: '' });
});
