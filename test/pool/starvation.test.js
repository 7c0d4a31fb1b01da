// Calls that wait for their caller, while the caller waits for the same pool.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { arrive, arrived, createGate, onProcesses, open } from '../support/gate.js';
import { runScript } from '../support/child.js';
import { errorOf, poolFor } from '../support/pools.js';

const waits = new URL('./fixtures/waits.js', import.meta.url);

describe("a callback's call that hangs", () => {
  test('goes to another thread when one comes free, and the outer call lives', async (t) => {
    const { mod } = poolFor(t, waits, { threads: 2, grace: 0 });
    const [busy, made, hung] = [createGate(), createGate(), createGate()];
    const other = mod.hold(busy);
    await arrived(busy);
    const outer = mod.callAsync(async () => {
      const inner = mod.spin(hung);
      // It has not been started on this call's thread meanwhile.
      await inner.wait({ timeout: 100 });
      arrive(made);
      await arrived(hung);
      inner.cancel();
      await inner.stopped;
      return 'lived';
    });
    await arrived(made);
    open(busy);
    assert.equal(await outer, 'lived');
    await other;
  });

  test("costs the outer call only if no other thread could run it, and that call's error says so", async (t) => {
    const { mod } = poolFor(t, waits, { threads: 1, grace: 0 });
    const hung = createGate();
    const outer = mod.callAsync(async () => {
      const inner = mod.spin(hung);
      await arrived(hung);
      inner.cancel();
      await inner.stopped;
    });
    assert.match((await errorOf(outer)).message, /A callback made that call, and as no other thread was free/);
  });

  test('spares the outer call if its event loop still turns', async (t) => {
    const { mod } = poolFor(t, waits, { threads: 1, grace: 0 });
    const [hung, replaced] = [createGate(), createGate()];
    const outer = mod.callAsync(async () => {
      const inner = mod.never(hung);
      await arrived(hung);
      inner.cancel();
      await arrived(replaced);
      return 'lived';
    });
    // This one runs on the replacement, which starts only once the grace is over.
    mod.mark(replaced);
    assert.equal(await outer, 'lived');
  });
});

test("a callback's call starts before older queued ones", async (t) => {
  const { mod } = poolFor(t, waits, { threads: 2 });
  const [busy, order] = [createGate(), createGate()];
  const other = mod.hold(busy);
  await arrived(busy);
  const outer = mod.callAsync(async () => {
    const inner = mod.mark(order);
    // By the time that the thread has said that it awaits this callback, and some turns more.
    await inner.wait({ timeout: 300 });
    open(busy);
    return inner;
  });
  const older = mod.mark(order);
  assert.deepEqual([await outer, await older], [0, 1]);
  await other;
});

describe('a cycle', { concurrency: true }, () => {
  test("a callback's calls borrow its slot when the other thread never comes free", async (t) => {
    const { mod } = poolFor(t, waits, { threads: 2 });
    const busy = createGate();
    const other = mod.hold(busy);
    await arrived(busy);
    for (const n of [1, 2, 3]) assert.equal(await mod.callAsync(async () => mod.add(n, 1)), n + 1);
    open(busy);
    await other;
  });

  test("a callback's call borrows its slot though an earlier one waits for its key's busy thread", async (t) => {
    const { mod } = poolFor(t, waits, { threads: 2 });
    const busy = createGate();
    const other = mod.hold.with({ key: 'a' })(busy);
    await arrived(busy);
    let keyed;
    const outer = mod.callAsync.with({ timeout: 20_000 })(async () => {
      keyed = mod.add.with({ key: 'a' })(1, 1);
      return mod.add(1, 2);
    });
    assert.equal(await outer, 3);
    open(busy);
    await Promise.all([other, keyed]);
  });

  const run = (body, env) =>
    runScript(
      `import { Readable, Transform } from 'node:stream';
      import { createGate } from './test/support/gate.js';
      import { createPool } from './test/support/pools.js';
      process.on('warning', ({ name, message }) => (console.log(name, message), process.exit()));
      const pool = createPool({ threads: 1 });
      const bind = (name) => pool.bind(new URL('test/pool/fixtures/' + name, import.meta.url));
      const mod = bind('waits.js');
      ${body}`,
      [],
      env,
    );
  const foreign = `const outer = mod.callAsync(() => queued); const queued = mod.add(1, 2); console.log(await outer);`;
  const transform = `
    const transform = (n, _, done) => void mod.add(n, n).then((sum) => done(null, sum));
    const numbers = Readable.from(Array.from({ length: 1000 }, (_, n) => n));
    const sums = await mod.collect(numbers.pipe(new Transform({ objectMode: true, transform })));
    console.log(sums.length, sums.at(-1));`;

  test('through a queued call that the callback did not make is broken', async () => {
    assert.deepEqual(await run(foreign), { code: 0, stdout: '3\n', stderr: '' });
  });

  for (const OFFTHREAD_TRANSPORT of onProcesses ? ['pipes'] : ['shared', 'messages']) {
    test(`through a Transform that calls the same pool is broken (${OFFTHREAD_TRANSPORT})`, async () => {
      assert.deepEqual(await run(transform, { OFFTHREAD_TRANSPORT }), { code: 0, stdout: '1000 1998\n', stderr: '' });
    });
  }

  test('that cannot be proved gets a warning that names the calls', async () => {
    const { stdout } = await run(`setInterval(() => {}, 1000); ${foreign}`);
    assert.match(stdout, /^OffthreadWarning .*waits for a callback or stream: callAsync\(\)\. Queued: add\(\)/);
  });

  test('through a call in a lent slot gets a warning', async () => {
    const { stdout } = await run(`const gate = createGate();
      await mod.callAsync(async () => Promise.all([mod.never(gate), mod.add(1, 2)]));`);
    assert.match(stdout, /^OffthreadWarning .*callAsync\(\)\. In their slots: never\(\)\. Queued: add\(\)/);
  });

  test('through idle() gets a warning', async () => {
    assert.match((await run('await mod.callAsync(() => pool.idle());')).stdout, /^OffthreadWarning .*callAsync\(\)/);
  });

  for (const threads of [1, 2]) {
    test(`through a module that awaits its own nested call is a DeadlockError (${threads} threads)`, async (t) => {
      const { mod } = poolFor(t, new URL('./fixtures/awaits-itself.js', import.meta.url), { threads });
      const error = await errorOf(mod.one());
      assert.equal(error.name, 'ModuleLoadError');
      assert.match(error.message, /A module called one\(\) as it loaded/);
    });
  }

  test('through such a module gets a warning where it cannot be proved', async () => {
    const { stdout } = await run(`await bind('awaits-itself-busy.js').one();`);
    assert.match(stdout, /^OffthreadWarning .*A module called one\(\) as it loaded/);
  });
});
