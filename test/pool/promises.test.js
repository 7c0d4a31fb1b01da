import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { ThreadCrashedError, transfer } from 'offthread';
import { arrivals, arrived, arrivedSync, createGate, onProcesses, open } from '../support/gate.js';
import { blocksOnTask, errorOf, neverYields, poolFor, range } from '../support/pools.js';
import { setStartData } from '../support/start-data.js';

const work = new URL('./fixtures/work.js', import.meta.url);

describe('same meaning', () => {
  test('arguments are copied at the moment of the call, even when it waits in the queue', async (t) => {
    const { pool, mod } = poolFor(t, work, { threads: 1 });
    pool.pause();
    const make = () => ({ list: [1], map: new Map([[1, 2]]), small: Buffer.alloc(4), large: Buffer.alloc(1 << 20) });
    const value = make();
    const task = mod.echo(value);
    value.list.push(2);
    value.map.clear();
    value.small.fill(1);
    value.large.fill(1);
    pool.resume();
    assert.deepEqual(await task, make());
  });

  test('a call never throws: what cannot cross faults its task with the path', async (t) => {
    const { mod } = poolFor(t, work, { threads: 1 });
    const task = mod.echo({ db: { socket: Symbol('socket') } });
    await assert.rejects(task, { name: 'SerializationError', message: /args\[0\]\.db\.socket/ });
    await assert.rejects(mod.fail('boom'), { name: 'RangeError', message: 'boom', stack: /work\.js/ });
    assert.equal(await mod.self(), 3);
  });

  test('an argument whose getter makes a call does not disturb the call it is in', blocksOnTask, async (t) => {
    const { mod } = poolFor(t, work, { threads: 1 });
    const outer = mod.echo({
      get sum() {
        return mod.add(1, 2).resultSync();
      },
    });
    assert.deepEqual(await outer, { sum: 3 });
  });
});

describe('every task settles once, and no call runs twice or is lost', () => {
  test('amid crashes and cancels, each call runs at most once and gets its own result', async (t) => {
    const { pool, mod } = poolFor(t, work, { threads: 2 });
    const gates = range(600).map(createGate);
    const crashes = [];
    const tasks = gates.map((gate, index) => {
      if (index % 150 === 7) crashes.push(errorOf(mod.exit()));
      return mod.markAndMeasure(gate, new ArrayBuffer(index));
    });
    const canceled = tasks.map((task, index) => index % 5 === 0 && task.cancel());
    for (const [index, task] of tasks.entries()) {
      if (canceled[index]) assert.equal(task.status, 'canceled');
      else assert.deepEqual([await task, arrivals(gates[index])], [index, 1]);
    }
    for (const error of await Promise.all(crashes)) assert.ok(error instanceof ThreadCrashedError);
    await pool.idle();
    assert.ok(gates.every((gate) => arrivals(gate) <= 1));
    const { succeeded, faulted, canceled: given } = pool.stats();
    assert.deepEqual([succeeded, faulted, given], [480, 4, 120]);
  });

  test('a started call is not run again when its thread dies', async (t) => {
    const { mod } = poolFor(t, work, { threads: 1 });
    const gate = createGate();
    open(gate);
    await assert.rejects(mod.exit(gate), ThreadCrashedError);
    await mod.id();
    assert.equal(arrivals(gate), 1);
  });

  const dying = new URL('./fixtures/dies-loading.js', import.meta.url);
  for (const [how, wait] of Object.entries({ awaited: (task) => task, blocking: (task) => task.resultSync() })) {
    test(
      `a claimed call that had not started survives its thread (${how})`,
      how === 'blocking' ? blocksOnTask : {},
      async (t) => {
        setStartData('dies-loading', { loads: createGate(), deaths: 1 });
        const { mod } = poolFor(t, dying, { threads: 1 });
        const gate = createGate();
        await wait(mod.mark(gate));
        assert.equal(arrivals(gate), 1);
      },
    );
  }

  test('a call that moves a buffer survives a thread that dies loading its module', async (t) => {
    setStartData('dies-loading', { loads: createGate(), deaths: 1 });
    const { mod } = poolFor(t, dying, { threads: 1 });
    const buffer = new ArrayBuffer(1 << 20);
    assert.equal(await mod.mark(createGate(), transfer(buffer, [buffer])), 1 << 20);
  });

  test('a module that ends every thread that loads it faults the call instead of looping', async (t) => {
    const loads = createGate();
    setStartData('dies-loading', { loads, deaths: 1000 });
    const { pool, mod } = poolFor(t, dying, { threads: 1 });
    await assert.rejects(mod.mark(createGate()), { name: 'ThreadCrashedError', message: /code 3/ });
    assert.ok(arrivals(loads) <= 3);
    assert.equal(await pool.bind(work).add(1, 2), 3);
  });
});

describe('a call starts without the caller yielding', neverYields, () => {
  test('on a cold pool, on every thread', async (t) => {
    const { mod } = poolFor(t, work, { threads: 3 });
    const gate = createGate();
    const tasks = range(3).map(() => mod.hold(gate));
    arrivedSync(gate, 3);
    open(gate);
    assert.equal(new Set(await Promise.all(tasks)).size, 3);
  });

  test('with 100,000 queued', async (t) => {
    const { mod } = poolFor(t, work, { threads: 2 });
    const gate = createGate();
    const tasks = range(100_000).map((n) => mod.add(n, 1));
    mod.mark(gate);
    arrivedSync(gate);
    assert.ok((await Promise.all(tasks)).every((sum, n) => sum === n + 1));
  });

  test('with a SharedArrayBuffer of its own for each call', async (t) => {
    const { mod } = poolFor(t, work, { threads: 2 });
    const gates = range(2000).map(createGate);
    const tasks = gates.map((gate) => mod.mark(gate));
    for (const gate of gates) arrivedSync(gate);
    await Promise.all(tasks);
  });

  for (const [size, calls, how] of [
    [64, 50, 'moved'],
    [1 << 22, 2, 'moved'],
    [1 << 22, 6, 'copied'],
  ]) {
    test(`with ${calls} buffers of ${size} bytes, ${how}`, async (t) => {
      const { mod } = poolFor(t, work, { threads: 2 });
      const gate = createGate();
      const tasks = range(calls).map(() => {
        const buffer = new ArrayBuffer(size);
        const task = mod.markAndMeasure(gate, how === 'moved' ? transfer(buffer, [buffer]) : buffer);
        assert.equal(buffer.byteLength, how === 'moved' ? 0 : size);
        return task;
      });
      arrivedSync(gate, calls);
      assert.deepEqual(await Promise.all(tasks), Array(calls).fill(size));
    });
  }

  test('a large move that had to queue starts while its caller blocks', (t) => {
    const { mod } = poolFor(t, work, { threads: 1 });
    const buffers = range(4).map(() => new ArrayBuffer(1 << 20));
    const tasks = buffers.map((buffer) => mod.markAndMeasure(createGate(), transfer(buffer, [buffer])));
    for (const task of tasks.reverse()) assert.equal(task.resultSync(), 1 << 20);
  });
});

describe('a call never waits behind a long call while a thread idles', () => {
  for (const concurrency of [1, 4]) {
    test(`after a flood of quick calls, with concurrency ${concurrency}`, async (t) => {
      const { pool, mod } = poolFor(t, work, { threads: 2, concurrency });
      await pool.warm();
      for (let round = 0; round < 20; round++) {
        const [long, quick] = [createGate(), createGate()];
        await Promise.all(range(300).map((n) => mod.add(n, n)));
        const tasks = [mod.hold(long), ...range(round + 1).map(() => mod.mark(quick))];
        await (onProcesses ? arrived : arrivedSync)(quick, round + 1);
        open(long);
        await Promise.all(tasks);
      }
    });
  }

  test('queued calls go to whichever thread is free first', async (t) => {
    const { mod } = poolFor(t, work, { threads: 2 });
    const [first, second] = [createGate(), createGate()];
    const held = [mod.hold(first), mod.hold(second)];
    await arrived(second);
    const queued = range(20).map(() => mod.id());
    open(second);
    assert.deepEqual(new Set(await Promise.all(queued)), new Set([await held[1]]));
    open(first);
  });

  test('a timer that an earlier call left spinning does not hold up the next call', async (t) => {
    const { mod } = poolFor(t, work, { threads: 2 });
    const gate = createGate();
    await mod.holdLater(gate);
    await arrived(gate);
    assert.equal(await mod.add.with({ timeout: 10_000 })(1, 2), 3);
    open(gate);
  });
});
