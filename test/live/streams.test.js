import assert from 'node:assert/strict';
import { EventEmitter, on, once } from 'node:events';
import { createReadStream, statSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { PassThrough, Readable } from 'node:stream';
import { after, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { InlineExecutor, Parallel, post, transfer } from 'offthread';
import { arrivals, arrived, createGate, open, until } from '../support/gate.js';
import { createPool, poolFor, range, threadsOnly } from '../support/pools.js';

const calls = new URL('./fixtures/calls.js', import.meta.url);
const pool = createPool({ threads: 1, grace: 50 });
const mod = pool.bind(calls);
after(() => pool.close({ timeout: 0 }));

async function collect(items, into = []) {
  for await (const item of items) into.push(item);
  return into;
}

describe('a generator export', () => {
  test('gives every item in order, and its return value', async () => {
    assert.deepEqual(await collect(mod.count(20_000)), range(20_000));
    assert.deepEqual(await collect(mod.count(0)), []);
    const items = await mod.steps(1, undefined);
    const steps = await Promise.all(range(4).map(() => items.next()));
    assert.deepEqual(
      steps.map(({ value, done }) => [value, done]),
      [
        [1, false],
        [undefined, false],
        ['end', true],
        [undefined, true],
      ],
    );
  });

  for (const name of ['endless', 'endlessAsync']) {
    test(`reads ahead only so far, and break runs its finally and frees the thread (${name})`, async () => {
      const [made, closed, thread] = [createGate(), createGate(), await mod.id()];
      for await (const item of mod[name](made, closed)) {
        await sleep(10);
        if (item === 2) break;
      }
      assert.ok(arrivals(made) < 100, `${arrivals(made)} were made`);
      assert.deepEqual([arrivals(closed), await mod.id()], [1, thread]);
    });
  }

  test('bounds its read-ahead by count after a fast start, and by size for large items', async () => {
    for (const [bytes, read, most] of [
      [0, 20_000, 1100],
      [1 << 20, 30, 8],
    ]) {
      const made = createGate();
      const items = await mod.endless(made, createGate(), bytes);
      for (let n = 0; n < read; n++) await items.next();
      await sleep(30);
      assert.ok(arrivals(made) - read <= most, `${arrivals(made) - read} ahead`);
      await items.return();
    }
  });

  test('does not run until it is read, and does not keep its thread from other calls', async () => {
    const made = createGate();
    const items = await mod.endless(made, createGate());
    assert.deepEqual([await mod.add(1, 2), arrivals(made)], [3, 0]);
    const sums = [];
    for await (const item of items) if (sums.push(await mod.add(item, 1)) === 3) break;
    assert.deepEqual(sums, [1, 2, 3]);
  });

  const failures = {
    fail: { name: 'RangeError', message: 'midway' },
    function: { name: 'SerializationError', message: /item\.fn/ },
    exit: { name: 'ThreadCrashedError' },
  };
  for (const [step, error] of Object.entries(failures)) {
    test(`throws to its reader after the items before the failure (${step})`, async () => {
      const seen = [];
      await assert.rejects(collect(mod.steps(1, 2, 3, step, 4), seen), error);
      assert.deepEqual(seen, [1, 2, 3]);
    });
  }

  test('throws from break when its finally does, and for await refuses what is no generator', async () => {
    await assert.rejects(async () => {
      for await (const item of mod.failsToClose()) if (item) break;
    }, SyntaxError);
    await assert.rejects(collect(mod.add(1, 2)), TypeError);
    await assert.rejects(collect(mod.absent()), { name: 'ModuleLoadError' });
  });

  test('can be canceled before, during and too late', async () => {
    const [made, closed] = [createGate(), createGate()];
    await assert.rejects(collect(mod.endless.with({ signal: AbortSignal.abort() })(made, closed)), {
      name: 'AbortError',
    });
    const task = mod.endless(made, closed);
    await assert.rejects(
      async () => {
        for await (const item of task) if (item === 5) task.cancel();
      },
      { name: 'AbortError' },
    );
    await task.stopped;
    assert.equal(arrivals(closed), 1);
    const finished = mod.count(2);
    assert.deepEqual([await collect(finished), finished.cancel()], [[0, 1], false]);
  });

  test('that hangs is ended by a timeout', async () => {
    await assert.rejects(collect(mod.steps.with({ timeout: 100 })(1, 'hang')), { name: 'TimeoutError' });
    assert.equal(await mod.add(1, 2), 3);
  });

  test('that hangs in reading ahead does not hold up a break for good, and can still be canceled', async () => {
    const task = mod.steps(1, 2, 3, 4, 'hang');
    for await (const item of task) if (item === 4) break;
    task.cancel();
    await task.stopped;
    assert.equal(await mod.add(1, 2), 3);
  });

  test('keeps its live arguments for as long as it runs', async () => {
    const [controller, ticks] = [new AbortController(), []];
    await assert.rejects(
      async () => {
        for await (const tick of mod.ticks(
          controller.signal,
          post((n) => ticks.push(n)),
        )) {
          if (tick === 3) controller.abort();
        }
      },
      { name: 'AbortError' },
    );
    assert.deepEqual(ticks.slice(0, 4), [0, 1, 2, 3]);
  });

  test('that is a quiet Node stream stops when canceled in a read, inline too', async () => {
    for (const bound of [mod, new InlineExecutor().bind(calls)]) {
      const task = bound.quiet();
      const read = (await task).next();
      await bound.add(1, 2);
      task.cancel();
      await assert.rejects(read, { name: 'AbortError' });
      await task.stopped;
    }
  });

  test('can be returned from a nested call, or be a Node stream', async () => {
    assert.deepEqual(await collect(mod.forward('count', 3)), [0, 1, 2]);
    assert.deepEqual(await collect(mod.readable(3)), [0, 1, 2]);
  });

  test('can be a web stream', async () => {
    assert.deepEqual(await collect(pool.run(() => new Blob(['ab']).stream())), [new Uint8Array([97, 98])]);
  });

  test('a web stream that is marked for transfer is moved whole', threadsOnly('a stream cannot move'), async () => {
    const moved = transfer(new Blob(['ab']).stream());
    assert.equal(await pool.run((stream) => new Response(stream).text(), moved), 'ab');
  });

  test('leaves the next generator to a thread that has none', async (t) => {
    const { pool, mod } = poolFor(t, calls, { threads: 2 });
    await pool.warm();
    // A thread that is slow to wake misses its chance, so one round proves nothing.
    await until(async () => {
      const generators = await Promise.all([mod.ids(), mod.ids()]);
      const [first, second] = await Promise.all(generators.map((items) => items.next()));
      await Promise.all(generators.map((items) => items.return()));
      return first.value !== second.value;
    });
  });

  test('holds up close while it is read, and is closed if it is not', async (t) => {
    const { pool, mod } = poolFor(t, calls, { threads: 1 });
    const [read, unread] = [await mod.count(2000), await mod.count(5)];
    const [items] = await Promise.all([collect(read), pool.close()]);
    assert.equal(items.length, 2000);
    await assert.rejects(unread.next(), { name: 'ClosedError' });
  });
});

describe('an async iterable argument', () => {
  async function* source(count, state = {}) {
    state.pulled = 0;
    try {
      while (state.pulled < count) yield ++state.pulled;
      if (state.error) throw state.error;
    } finally {
      state.isClosed = true;
    }
  }

  test('works as an argument, as an option, in a stream, and passed on to a nested call', async () => {
    const tasks = [
      mod.sum(source(100)),
      mod.sumOption({ items: source(100) }),
      mod.sumThroughStream(source(100)),
      mod.forward('sum', source(100)),
    ];
    assert.deepEqual(await Promise.all(tasks), Array(4).fill(5050));
    await assert.rejects(mod.echo([[source(1)]]), { name: 'SerializationError', message: /args\[0\]\[0\]\[0\]/ });
  });

  test('can be a Node stream or a web stream', async () => {
    const { size } = statSync(calls);
    assert.equal(await mod.sum(createReadStream(calls, { highWaterMark: 100 })), size);
    assert.equal(await mod.sum(Readable.toWeb(createReadStream(calls))), size);
  });

  test('that is a stream which fails while its call is queued faults the call, not the process', async () => {
    const gate = createGate();
    mod.hold(gate);
    const stream = createReadStream(new URL('./no-such-file', calls));
    const task = mod.sum(stream);
    await until(() => stream.closed);
    open(gate);
    await assert.rejects(task, { code: 'ENOENT' });
  });

  test('that is a readline interface keeps the lines that come while its call is queued', async () => {
    const gate = createGate();
    const lines = () => createInterface({ input: Readable.from(['ab\ncde\n', 'f\n']) });
    const [queued, inline] = [lines(), lines()];
    mod.hold(gate);
    const tasks = [mod.sum(queued), new InlineExecutor().bind(calls).sum(inline)];
    await once(queued, 'close');
    open(gate);
    assert.deepEqual(await Promise.all(tasks), [6, 6]);
    assert.deepEqual(await Parallel.map(lines(), mod.echo), ['ab', 'cde', 'f']);
  });

  test('that is an emitter goes on unharmed if the function never reads it', async () => {
    for (const bound of [mod, new InlineExecutor().bind(calls)]) {
      const input = new PassThrough();
      const lines = createInterface({ input });
      let count = 0;
      lines.on('line', () => count++);
      const task = bound.same(lines, 1);
      input.write('line\n'.repeat(2000));
      await task;
      input.end('line\n'.repeat(2000));
      await once(lines, 'close');
      assert.deepEqual([count, lines.listenerCount('line')], [4000, 1]);
    }
  });

  test('can be written by hand, with a pipe method and steps that are not promises', async () => {
    const steps = { pipe() {}, destroy() {}, [Symbol.asyncIterator]: () => [1, 2].values() };
    assert.equal(await mod.sum(steps), 3);
  });

  test('that is an iterator of events is closed once while it is quiet', async () => {
    const emitter = new EventEmitter();
    const events = on(emitter, 'item');
    const counts = { next: 0, return: 0 };
    const counted = (name) => () => (counts[name]++, events[name]());
    const task = mod.sum({ [Symbol.asyncIterator]: () => ({ next: counted('next'), return: counted('return') }) });
    await until(() => counts.next > 0);
    task.cancel();
    await task.stopped;
    await until(() => emitter.listenerCount('item') === 0);
    assert.deepEqual(counts, { next: 1, return: 1 });
  });

  test('can be a generator whose callback awaits the pool whose only thread reads it', async () => {
    assert.equal(await mod.sum(mod.mapped(3, (n) => sleep(1).then(() => mod.add(n, 1)))), 6);
  });

  test('is pulled on demand, and closed when the function stops reading', async () => {
    const state = {};
    assert.equal(await mod.first(source(Infinity, state)), 1);
    assert.deepEqual(state, { pulled: 1, isClosed: true });
  });

  test('is closed while it is quiet, too', async () => {
    let isCanceled = false;
    const [node, web] = [new PassThrough(), new ReadableStream({ cancel: () => void (isCanceled = true) })];
    for (const [stream, isRead] of [
      [node, () => node.listenerCount('readable') > 0],
      [web, () => web.locked],
    ]) {
      const task = mod.sum(stream);
      await until(isRead);
      task.cancel();
      await task.stopped;
    }
    await until(() => node.destroyed && isCanceled && !web.locked);
  });

  test("that is a web stream throws the stream's own error in the function", async () => {
    const stream = new ReadableStream({ pull: (controller) => controller.error(new RangeError('dry')) });
    await assert.rejects(mod.sum(stream), { name: 'RangeError', message: 'dry' });
  });

  test('can be any kind of stream over calls on the pool whose only thread reads it', async () => {
    assert.equal(await mod.sum(Readable.from([1, 2, 3]).map((n) => mod.add(n, 1))), 9);
    assert.equal(await mod.sum(Parallel.stream([1, 2, 3], mod.echo)), 6);
  });

  test('throws its error in the function', async () => {
    await assert.rejects(mod.sum(source(3, { error: new RangeError('dry') })), { name: 'RangeError', message: 'dry' });
  });

  test('is closed when its call is canceled or its thread dies, and untouched if the call never starts', async () => {
    const [before, during, gate] = [{}, {}, createGate()];
    mod.hold(gate);
    await arrived(gate);
    mod.sum(source(Infinity, before)).cancel();
    const task = mod.sum(source(Infinity, during));
    open(gate);
    await until(() => during.pulled > 10);
    task.cancel();
    await until(() => during.isClosed);
    assert.deepEqual(before, {});
  });

  test('throws a clear error when read after its call has ended', async () => {
    await mod.keep(source(3));
    await assert.rejects(mod.readKept(), { name: 'InvalidOperationError', message: /after its call had ended/ });
  });

  test('can be the call of a generator on the same thread, making a pipeline', async () => {
    assert.equal(await mod.sum(mod.double(mod.count(1000))), 999_000);
    assert.equal(await mod.sum(await mod.double(await mod.count(1000))), 999_000);
  });

  test('is not what an ordinary task is taken for', async () => {
    await assert.rejects(mod.add(mod.add(1, 2), 3), { name: 'SerializationError', message: /args\[0\]|task/i });
  });

  test('can await calls on the pool whose only thread reads it', async () => {
    async function* sums() {
      for (let n = 0; n < 5; n++) yield await mod.add(n, 1);
    }
    assert.equal(await mod.sum(sums()), 15);
  });
});
