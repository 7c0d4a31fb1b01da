import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { after, test } from 'node:test';
import fc from 'fast-check';
import { AsyncLocal, DeadlockError, InlineExecutor, Parallel, Task, ThreadPool, transfer } from 'offthread';
import { messages, nextTurn } from '../task/support.js';

const url = new URL('./fixtures/items.js', import.meta.url);
const pool = new ThreadPool({ threads: 2 });
const single = new ThreadPool({ threads: 1 });
after(() => Promise.all([pool.close(), single.close()]));
const items = pool.bind(url);

const range = (length) => Array.from({ length }, (_, index) => index);
const cellsOf = () => new Int32Array(new SharedArrayBuffer(16));
const open = (gate) => (Atomics.store(gate, 0, 1), Atomics.notify(gate, 0));
async function until(condition) {
  while (!condition()) await nextTurn();
}
async function collect(iterable) {
  const all = [];
  for await (const value of iterable) all.push(value);
  return all;
}
function endless() {
  const state = { pulled: 0, closed: false };
  state.source = (function* () {
    try {
      for (;;) yield state.pulled++;
    } finally {
      state.closed = true;
    }
  })();
  return state;
}
async function* asAsync(iterable) {
  yield* iterable;
}

const executors = {
  'a pool': items,
  'the inline executor': new InlineExecutor().bind(url),
  "a user's executor": { double: (n) => Task.from(n * 2), doubleLater: async (n) => n * 2 },
};
const sources = {
  array: range,
  'typed array': (length) => Float64Array.from(range(length)),
  iterable: (length) => new Set(range(length)),
  'async iterable': (length) => asAsync(range(length)),
};

for (const [name, bound] of Object.entries(executors)) {
  test(`map and stream keep the order of every kind of source on ${name}`, async () => {
    for (const [kind, make] of Object.entries(sources)) {
      for (const length of [0, 1, 3000]) {
        const expected = range(length).map((n) => n * 2);
        assert.deepEqual(await Parallel.map(make(length), bound.double), expected, kind);
        assert.deepEqual(await Parallel.map(make(length), bound.doubleLater), expected, kind);
        assert.deepEqual(await collect(Parallel.stream(make(length), bound.double)), expected, kind);
      }
    }
  });
}

test('the function gets the item alone, whatever it is', async () => {
  const odd = [undefined, null, -0, NaN, 'a', [1], { from: 1, length: 2 }, Buffer.from('hi'), new Map([[1, 2]])];
  assert.deepEqual(
    await Parallel.map(
      range(20).flatMap(() => odd),
      items.echo,
    ),
    range(20).flatMap(() => odd),
  );
  assert.deepEqual(new Set(await Parallel.map(range(100), items.argumentCount)), new Set([1]));
  assert.deepEqual(await Parallel.map(Buffer.from([1, 2, 3]), items.double), [2, 4, 6]);
  assert.deepEqual(await Parallel.map(BigInt64Array.of(1n, 2n), items.echo), [1n, 2n]);
});

test('numbers stay exact in long chunks', async () => {
  for (const odd of [-0, NaN, 0.1, 2 ** 31, -Infinity, undefined, '1', 1n]) {
    const input = range(3000).map((n) => (n % 500 === 499 ? odd : n));
    assert.deepEqual(await Parallel.map(input, items.echo), input);
  }
});

test('an unordered map gives each result once', async () => {
  const results = await Parallel.map(range(3000), items.echo, { ordered: false });
  assert.deepEqual(
    results.sort((a, b) => a - b),
    range(3000),
  );
});

test('a timeout counts for each item, and cancels the loop', async () => {
  const gate = cellsOf();
  const task = Parallel.map([{ gate }], items.waitFor.with({ timeout: 20 }));
  await assert.rejects(task, { name: 'TimeoutError' });
  open(gate);
  await task.stopped;
  let calls = 0;
  const inline = new InlineExecutor().bind({ count: () => calls++ });
  await Parallel.for(0, 100, inline.count.with({ timeout: 60_000 }), {
    onProgress: (done) => assert.equal(done, calls),
  });
  assert.equal(calls, 100);
});

test('changing an array after the call does not change the loop', async () => {
  const input = range(50);
  const task = Parallel.map(input, items.echo);
  input.fill(0);
  assert.deepEqual(await task, range(50));
});

test('for covers its range once, and forEach drops the results', async () => {
  const bound = single.bind(url);
  assert.equal(await Parallel.for(-3, 500, bound.note), undefined);
  await Parallel.for(5, 2, bound.note);
  assert.deepEqual(
    await bound.takeNotes(),
    range(503).map((n) => n - 3),
  );
  assert.equal(await Parallel.forEach([1, 2], items.unsendable), undefined);
});

test('tiny items travel many to a call', async () => {
  let reports = 0;
  await Parallel.for(0, 200_000, items.double, { onProgress: () => reports++ });
  assert.ok(reports < 10_000, `${reports} reports`);
});

test('items that turn slow are handed back and shared out, and each runs once', async () => {
  const cells = cellsOf();
  const input = range(3000).map((index) => ({ cells, index, ms: index >= 1500 && index < 1540 ? 5 : 0 }));
  assert.deepEqual(await Parallel.map(input, items.occupy), range(3000));
  assert.equal(cells[2], 3000);
});

test('items may be moved, or hold live arguments', async () => {
  const buffers = range(2020).map((n) => Int32Array.of(n).buffer);
  assert.deepEqual(
    await Parallel.map(
      buffers.map((each) => transfer(each, [each])),
      items.slowFrom2000,
    ),
    range(2020),
  );
  assert.ok(buffers.every((each) => each.byteLength === 0));
  assert.deepEqual(
    await Parallel.map(
      range(40).map((n) => ({ n, callback: (m) => m })),
      items.callBack,
    ),
    range(40),
  );
  assert.deepEqual(
    await Parallel.map(
      range(20).map((n) => asAsync([n, 0])),
      items.sumOf,
    ),
    range(20),
  );
});

test('parallel.error-stops-new-items', async () => {
  const counter = cellsOf();
  const input = range(1000).map((index) => ({ index, counter, failAt: 5 }));
  const task = Parallel.forEach(input, items.countAndFail, { maxConcurrency: 1 });
  assert.deepEqual([await messages(task), task.status, counter[0]], [['p'], 'faulted', 6]);
  const bound = single.bind(url);
  assert.deepEqual(await messages(Parallel.for(0, 1000, bound.noteAndFailAt5)), ['p']);
  assert.deepEqual(await bound.takeNotes(), range(6));
});

test('a fault waits for the items in progress, and all faults come in the order of their items', async () => {
  const gate = cellsOf();
  const other = cellsOf();
  const task = Parallel.map(
    [
      { gate, value: 'a', fail: true },
      { gate: other, value: 'b', fail: true },
    ],
    items.waitFor,
  );
  await until(() => gate[1] === 1 && other[1] === 1);
  open(other);
  assert.equal(await task.wait({ timeout: 20 }), false);
  open(gate);
  assert.deepEqual(await messages(task), ['a', 'b']);
});

test('a fault closes an endless source', async () => {
  const state = endless();
  assert.deepEqual(await messages(Parallel.forEach(state.source, items.failAt5)), ['p']);
  assert.equal(state.closed, true);
});

test('a crash, a result that cannot cross, a throwing source and a throwing onProgress are faults', async () => {
  const errorOf = async (task) => (await task.settled()).error.errors[0];
  const fail = () => assert.fail('mine');
  function* broken() {
    yield 1;
    fail();
  }
  assert.equal((await errorOf(Parallel.map(range(10), items.crashAt3))).code, 'ERR_THREAD_CRASHED');
  assert.equal((await errorOf(Parallel.map([1], items.unsendable))).code, 'ERR_SERIALIZATION');
  assert.equal((await errorOf(Parallel.map(broken(), items.echo))).message, 'mine');
  assert.equal((await errorOf(Parallel.map(asAsync(broken()), items.echo))).message, 'mine');
  assert.equal((await errorOf(Parallel.map([1], items.echo, { onProgress: fail }))).message, 'mine');
  assert.match((await errorOf(Parallel.map([1], (n) => n))).message, /bound module/);
});

test('maxConcurrency bounds the items in progress', async () => {
  const cells = cellsOf();
  await Parallel.forEach(
    range(20).map(() => ({ cells, ms: 1 })),
    items.occupy,
    { maxConcurrency: 1 },
  );
  assert.deepEqual([cells[1], cells[2]], [1, 20]);
  let running = 0;
  let peak = 0;
  const body = () => ((peak = Math.max(peak, ++running)), Task.delay(1).continueWith(() => running--));
  await Parallel.for(0, 20, body, { maxConcurrency: 3 });
  assert.equal(peak, 3);
});

test('a function may return one task for several items', async () => {
  const shared = Task.delay(1).continueWith(() => 7);
  assert.deepEqual(await Parallel.map(range(3), () => shared), [7, 7, 7]);
});

test('a signal cancels a loop before, during and too late', async () => {
  const untouched = endless();
  assert.equal(Parallel.map(untouched.source, items.echo, { signal: AbortSignal.abort() }).status, 'canceled');
  assert.equal(untouched.pulled, 0);

  const gate = cellsOf();
  const controller = new AbortController();
  const { signal } = controller;
  const finished = Parallel.map([1], items.double, { signal });
  await finished;
  assert.equal(getEventListeners(signal, 'abort').length, 0);
  const task = Parallel.forEach(
    range(100).map(() => ({ gate })),
    items.waitFor,
    { signal },
  );
  await until(() => gate[1] === 2);
  controller.abort('why');
  assert.deepEqual([task.status, finished.status], ['canceled', 'succeeded']);
  open(gate);
  await task.stopped;
  assert.deepEqual([await task.settled(), gate[1]], [{ ok: false, error: 'why' }, 2]);
});

test('progress rises to the total before the task completes', async () => {
  const reports = [];
  await Parallel.map(range(500), items.double, { onProgress: (...args) => reports.push(args) });
  assert.deepEqual(reports.at(-1), [500, 500]);
  assert.ok(reports.every(([done], index) => index === 0 || done > reports[index - 1][0]));
});

test('a loop over a synchronous source can be blocked on and polled, also from a pool thread', async () => {
  assert.equal(Parallel.map(new Set(range(5000)), items.double).resultSync()[4999], 9998);
  const polled = Parallel.map(range(5000), items.double);
  while (!polled.isCompleted);
  assert.deepEqual(await single.bind(url).nested(1), [2, 4]);
  const reading = Parallel.map(asAsync([1]), items.double);
  assert.throws(() => reading.resultSync(), DeadlockError);
  assert.deepEqual(await reading, [2]);
});

test('the context of the call reaches every item', async () => {
  const local = new AsyncLocal('parallel');
  const task = local.run('a', () => Parallel.map(range(2000), items.readLocal));
  const stream = local.run('a', () => Parallel.stream(asAsync(range(200)), items.readLocal));
  assert.deepEqual(new Set(local.run('b', () => task.resultSync())), new Set(['a']));
  assert.deepEqual(new Set(await local.run('b', () => collect(stream))), new Set(['a']));
});

test('a stream reads a bounded way ahead of an endless source, and break closes the source', async () => {
  for (const wrap of [(source) => source, asAsync]) {
    const state = endless();
    for await (const n of Parallel.stream(wrap(state.source), items.echo)) {
      if (n < 3) await Task.delay(10);
      assert.ok(state.pulled - n < (n < 3 ? 20 : 5000), `${state.pulled} pulled at ${n}`);
      if (n === 12_000) break;
    }
    assert.equal(state.closed, true);
  }
});

test('a stream does not wait for a slow source to fill a chunk', async () => {
  async function* stalling() {
    yield* range(777);
    await new Promise(() => {});
  }
  for await (const n of Parallel.stream(stalling(), items.echo)) if (n === 776) return;
  assert.fail('The stream ended.');
});

test('an unordered stream does not wait for a slow item', async () => {
  const gate = cellsOf();
  const seen = [];
  for await (const value of Parallel.stream([{ gate, value: 'slow' }, { value: 'quick' }], items.waitFor, {
    ordered: false,
  })) {
    seen.push(value);
    open(gate);
  }
  assert.deepEqual(seen, ['quick', 'slow']);
});

test('an ordered stream gives every result before a fault, then throws', async () => {
  const seen = [];
  await assert.rejects(async () => {
    for await (const n of Parallel.stream(range(1000), items.failAt5)) seen.push(n);
  }, AggregateError);
  assert.deepEqual(seen, range(5));
});

test("a signal ends a stream with the signal's reason", async () => {
  const controller = new AbortController();
  const stream = Parallel.stream(endless().source, items.echo, { signal: controller.signal });
  await stream.next();
  controller.abort(new Error('why'));
  await assert.rejects(stream.next(), /why/);
  assert.equal((await stream.next()).done, true);
});

test("a loop stays within its pool's maxQueue", async () => {
  const narrow = new ThreadPool({ threads: 2, maxQueue: 1 });
  assert.deepEqual(await Parallel.map(range(500), narrow.bind(url).echo), range(500));
  await narrow.close();
});

test('whatever the items cost and wherever one fails, a loop agrees with a plain one', async () => {
  const cases = fc.record({
    length: fc.nat(1500),
    slow: fc.array(fc.nat(1500), { maxLength: 4 }),
    failAt: fc.nat(3000),
    maxConcurrency: fc.constantFrom(undefined, 1, 3),
    wrap: fc.constantFrom(
      (list) => list,
      (list) => list.values(),
      asAsync,
    ),
  });
  const property = fc.asyncProperty(cases, async ({ length, slow, failAt, maxConcurrency, wrap }) => {
    const input = range(length).map((index) => ({ index, ms: slow.includes(index) ? 13 : 0, fail: index === failAt }));
    const mapped = await Parallel.map(wrap(input), items.maybeSlow, { maxConcurrency }).settled();
    assert.deepEqual(mapped.value ?? mapped.error.errors, failAt < length ? [failAt] : range(length));
    const seen = [];
    try {
      for await (const index of Parallel.stream(wrap(input), items.maybeSlow, { maxConcurrency })) seen.push(index);
    } catch (error) {
      seen.push(...error.errors);
    }
    assert.deepEqual(seen, range(Math.min(length, failAt + 1)));
  });
  await fc.assert(property, { seed: 4, numRuns: 25 });
});

test('bad input is refused by name', () => {
  assert.throws(() => Parallel.map(5, items.echo), /Parallel.map takes an array/);
  assert.throws(() => Parallel.map([], 'echo'), /must be a function/);
  assert.throws(() => Parallel.for(0, 1.5, items.echo), /to must be a whole number/);
  assert.throws(() => Parallel.stream([], items.echo, { maxConcurrency: 0 }), /maxConcurrency/);
  assert.throws(() => Parallel.map([], items.echo, { concurrency: 1 }), /no option 'concurrency'/);
});

test('a result is copied before the function can reuse it, and can still be moved', async () => {
  for (const bound of [items, executors['the inline executor']]) {
    const results = await Parallel.map(range(2000), bound.intoScratch);
    assert.deepEqual(
      results.map(({ n, bytes }) => [n, bytes.readInt32LE()]),
      range(2000).map((n) => [n, n]),
    );
    const moved = await Parallel.map(range(200), bound.moveOut);
    assert.ok(moved.every(({ bytes, hasLeft }, n) => hasLeft && bytes.length === 100_000 && bytes[99_999] === n));
  }
});

test('an iterator may fill one object or buffer for every item', async () => {
  const [row, bytes] = [{}, Buffer.alloc(8)];
  const fillers = [(n) => Object.assign(row, { 0: n }), (n) => bytes.fill(n).subarray(0, 4)];
  for (const fill of fillers) {
    function* source() {
      for (const n of range(250)) yield fill(n);
    }
    for (const [iterable, bound] of [
      [source(), items],
      [source(), single.bind(url)],
      [asAsync(source()), items],
    ]) {
      const results = await Parallel.map(iterable, bound.echo);
      assert.deepEqual(
        results.map((result) => result[0]),
        range(250),
      );
    }
  }
});

test('an iterator may fill one buffer that each new item holds', async () => {
  const buffer = Buffer.alloc(4);
  function* reads() {
    for (const n of range(250)) yield { buffer: buffer.fill(n), bytesRead: 4 };
  }
  const results = await Parallel.map(reads(), items.echo);
  assert.deepEqual(
    results.map(({ buffer }) => buffer[0]),
    range(250),
  );
});

test('an ordered stream gives every result before an item or a result that cannot cross', async () => {
  const withItem = (item) => range(2000).with(900, item);
  for (const [source, fn, message] of [
    [withItem({ cache: new WeakMap() }), items.echo, /^args\[0\]\.cache is/],
    [withItem(Symbol()), items.echo, /^args\[0\] is a symbol/],
    [range(2000), items.unsendableAt900, /^result is a function/],
  ]) {
    const seen = [];
    const read = async () => {
      for await (const n of Parallel.stream(source, fn)) seen.push(n);
    };
    await assert.rejects(read(), ({ errors }) => errors.length === 1 && message.test(errors[0].message));
    assert.deepEqual(seen, range(900));
  }
});

test('an item that gives in to its own signal cancels the loop', async () => {
  const signal = AbortSignal.abort(new Error('enough'));
  const task = Parallel.forEach(Array(2000).fill({}).with(900, { signal }), items.giveIn);
  await assert.rejects(task, (error) => error === signal.reason);
  assert.equal(task.status, 'canceled');
});
