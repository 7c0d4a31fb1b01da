import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Parallel, post, progress } from 'offthread';
import { arrivals, arrive, arrived, arrivedSync, createGate, nap, onProcesses, open } from '../support/gate.js';
import { blocksOnTask, createPool, poolFor, range } from '../support/pools.js';

const calls = new URL('./fixtures/calls.js', import.meta.url);
const pool = createPool({ threads: 1 });
const mod = pool.bind(calls);
after(() => pool.close({ timeout: 0 }));

const upTo = (count) => range(count).map((n) => n + 1);
const waits = { awaited: (task) => task, blocking: async (task) => task.resultSync() };
const kinds = { 'a function': (fn) => fn, post, progress };
const boom = () => {
  throw new RangeError('boom');
};

describe('a plain function', () => {
  test('returns its value, its promise or its error', async () => {
    assert.deepEqual(await mod.call((a, b) => ({ sum: a + b }), 1, 2), { sum: 3 });
    assert.deepEqual([await mod.isPromise(() => 1), await mod.isPromise(async () => 1)], [false, true]);
    assert.deepEqual(await mod.callAll(async (n) => nextTurn(n), 50), range(50));
    assert.equal(await mod.attempt(boom), 'caught RangeError: boom');
    await assert.rejects(
      mod.callAsync(async () => boom()),
      { name: 'RangeError', message: 'boom' },
    );
  });

  test('gives the function an error for what cannot cross, either way', async () => {
    assert.match(await mod.attempt(() => ({ fn() {} })), /SerializationError.*result\.fn/);
    await assert.rejects(
      pool.run((fn) => fn(Symbol()), boom),
      { name: 'SerializationError' },
    );
  });

  test('faults with its path when it is nested deeper than an option', async () => {
    await assert.rejects(mod.callDeep({ list: [boom] }), {
      name: 'SerializationError',
      message: /args\[0\]\.list\[0\]/,
    });
  });

  test('can make calls of its own, and block on them while a thread is free', blocksOnTask, async (t) => {
    const { mod } = poolFor(t, calls, { threads: 2 });
    assert.equal(mod.call(() => mod.add(1, 2).resultSync()).resultSync(), 3);
  });

  test('can await calls on the pool whose only thread awaits it', async () => {
    assert.equal(await mod.callAsync(() => mod.add(1, 2)), 3);
    const later = async () => {
      await nextTurn();
      const sums = await Promise.all([mod.add(1, 2), mod.callAsync(() => mod.add(3, 4))]);
      return mod.add(...sums);
    };
    assert.deepEqual(await Promise.all(range(5).map(() => mod.callAsync(later))), Array(5).fill(10));
  });

  test('can do so without being declared async', async () => {
    assert.equal(await mod.callAsync(() => nextTurn().then(() => mod.add(1, 2))), 3);
  });

  test('can do so after returning a plain value', async () => {
    const cached = (n) => (n === 1 ? 'hit' : nextTurn().then(() => mod.add(n, 1)));
    assert.deepEqual(await mod.callTwice(cached), ['hit', 3]);
  });

  test('can do so on a thread that takes fewer calls as it nears recycling', async (t) => {
    const { mod } = poolFor(t, calls, { threads: 1, concurrency: 4, recycleAfter: { calls: 5 } });
    const total = await mod.callAsync(async () => {
      let sum = 0;
      for (const n of range(10)) sum = await mod.add(sum, n);
      return sum;
    });
    assert.equal(total, 45);
  });

  test('that several arguments hold has the one that it is called on as this', async () => {
    function fn() {
      return this.name;
    }
    const objects = range(300).map((name) => ({ name, fn }));
    assert.deepEqual(await mod.callMethods(...objects), range(300));
    assert.deepEqual(await mod.forward('callMethods', ...objects), range(300));
    assert.deepEqual(await Parallel.map(objects, mod.callMethod), range(300));
  });

  test('has the option object that holds it as this', async () => {
    const options = {
      calls: 0,
      fn() {
        return ++this.calls;
      },
    };
    assert.deepEqual([await mod.callOption(options), options.calls], [1, 1]);
  });

  test('does not let unrelated calls past concurrency while it is awaited', async () => {
    const gate = createGate();
    const holder = mod.callAsync(async () => (await mod.mark(gate), arrived(gate, 2)));
    await arrived(gate);
    const unrelated = mod.add(1, 2);
    assert.equal(await unrelated.wait({ timeout: 100 }), false);
    arrive(gate);
    await Promise.all([holder, unrelated]);
  });

  test('whose promise never settles can be given up on', async (t) => {
    const { mod } = poolFor(t, calls, { threads: 1, grace: 10 });
    const task = mod.callAsync(() => (task.cancel(), new Promise(() => {})));
    await task.stopped;
    assert.deepEqual([task.status, await mod.add(1, 2)], ['canceled', 3]);
  });
});

for (const [name, wrap] of Object.entries(kinds)) {
  describe(`${name} as a callback`, () => {
    for (const [how, wait] of Object.entries(waits)) {
      test(
        `is served in order before the task settles, also through a nested call (${how})`,
        how === 'blocking' ? blocksOnTask : {},
        async () => {
          for (const call of [mod.report, (...args) => mod.forwardSync('report', ...args)]) {
            const seen = [];
            assert.equal(
              await wait(
                call(
                  wrap((n) => void seen.push(n)),
                  100,
                ),
              ),
              'done',
            );
            if (wrap === progress) assert.deepEqual([seen.at(-1), seen], [100, seen.toSorted((a, b) => a - b)]);
            else assert.deepEqual(seen, upTo(100));
          }
        },
      );
    }

    test('has had its last message when the function throws', async () => {
      let last;
      await assert.rejects(
        mod.reportThenFail(
          wrap((n) => (last = n)),
          500,
        ),
        { message: 'after reports' },
      );
      assert.equal(last, 500);
    });

    test('works as an option', async () => {
      let count = 0;
      await mod.callOption({ fn: wrap(() => count++) });
      assert.equal(count, 1);
    });

    test('that throws faults the call, and the pool goes on', async () => {
      await assert.rejects(mod.report(wrap(boom), 3), { name: 'RangeError', message: 'boom' });
      assert.equal(await mod.add(1, 2), 3);
    });

    test('throws a clear error when used after its call has ended', async () => {
      await mod.keep(wrap(assert.fail));
      await assert.rejects(mod.callKept(), { name: 'InvalidOperationError', message: /after its call had ended/ });
    });

    test('is never called if its call is canceled in the queue', async () => {
      const gate = createGate();
      let count = 0;
      mod.hold(gate);
      mod
        .report(
          wrap(() => count++),
          1,
        )
        .cancel();
      open(gate);
      await mod.id();
      assert.equal(count, 0);
    });

    test('can cancel its own call, which frees the thread', async () => {
      const thread = await mod.id();
      const task = mod.reportUntil(
        wrap(() => void task.cancel('enough')),
        new AbortController().signal,
      );
      await task.stopped;
      assert.deepEqual([await task.settled(), await mod.id()], [{ ok: false, error: 'enough' }, thread]);
    });

    test('is heard while the function is still running', async () => {
      const gate = createGate();
      await mod.callThenHold(
        wrap(() => open(gate)),
        gate,
      );
    });
  });
}

test('post and progress work at any depth, and need a function', async () => {
  for (const wrap of [post, progress]) {
    let count = 0;
    await mod.callDeep({ list: [wrap(() => count++)] });
    assert.equal(count, 1);
    assert.throws(() => wrap(5), TypeError);
  }
});

test('post does not wait for its caller until the backlog is full, and loses nothing', async () => {
  const [gate, seen] = [createGate(), []];
  const task = mod.report(
    post((n) => seen.push(n)),
    50_000,
    gate,
  );
  // A process also waits once its pipe is full.
  arrivedSync(gate, onProcesses ? 50 : 500);
  nap(50);
  assert.ok(arrivals(gate) < 2000, `${arrivals(gate)} were posted`);
  await task;
  assert.deepEqual(seen, upTo(50_000));
});

test('progress never waits for its caller: it skips reports, and the last arrives', async () => {
  const [gate, seen] = [createGate(), []];
  const task = mod.report(
    progress((n) => seen.push(n)),
    50_000,
    gate,
  );
  arrivedSync(gate, 50_000);
  await task;
  assert.ok(seen.length < 1000);
  assert.equal(seen.at(-1), 50_000);
});

test('a progress report is copied when it is made', async () => {
  let last;
  await mod.reportState(
    progress(({ done }) => (last = done)),
    5000,
  );
  assert.equal(last, 5000);
});

test('a post callback that blocks does not reorder messages or overflow the stack', blocksOnTask, async (t) => {
  const { mod } = poolFor(t, calls, { threads: 2 });
  const seen = [];
  await mod.report(
    post((n) => seen.push(mod.echo(n).resultSync())),
    3000,
  );
  assert.deepEqual(seen, upTo(3000));
});

test('a post callback that polls its own task sees it running until the last message is handled', async () => {
  const seen = [];
  const gate = createGate();
  const task = mod.report(
    post((n) => seen.push([task.status, n])),
    3,
    gate,
  );
  arrivedSync(gate, 3);
  nap(20);
  await task;
  assert.deepEqual(seen, [
    ['running', 1],
    ['running', 2],
    ['running', 3],
  ]);
});
