import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { after, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { ref, SerializationError, ThreadPool, transfer } from 'offthread';
import { Point } from './fixtures/echo.js';
import { anyValue, assertClones } from './values.js';

const pool = new ThreadPool({ threads: 1 });
const remote = pool.bind(new URL('fixtures/echo.js', import.meta.url));
after(() => pool.close());

const errorOf = (task) => task.then(assert.fail, (error) => error);

test('any value echoed through a pool equals its structured clone, Buffers improved', async () => {
  await fc.assert(
    fc.asyncProperty(anyValue, async (value) => assertClones(await remote.echo(value), value)),
    { seed: 5, numRuns: 1000 },
  );
});

test('arguments are copied at the moment of the call, whatever their size', async () => {
  for (const size of [10, 40_000, 3_000_000]) {
    const value = { bytes: Buffer.alloc(size, 7), text: '€'.repeat(size) };
    const task = remote.echo(value);
    value.bytes.fill(0);
    const { bytes, text } = await task;
    assert.ok(bytes.equals(Buffer.alloc(size, 7)) && text === value.text);
  }
});

test("a thrown subclass arrives with its name, code, cause and the thread's stack", async () => {
  const error = await errorOf(remote.throwDbError());
  assert.deepEqual({ ...error }, { name: 'DbError', code: 'E_DB' });
  assert.ok(error.cause instanceof TypeError);
  assert.match(error.stack, /throwDbError .*echo\.js/);
});

test('an odd result or throw reaches the caller, and the thread serves the next call', async () => {
  const refusal = await errorOf(remote.returnFunction());
  assert.ok(refusal instanceof SerializationError);
  assert.match(refusal.message, /^result\.rows\[1\] is a function/);
  const reason = await errorOf(remote.throwReason());
  assert.ok(reason instanceof DOMException && reason.name === 'AbortError');
  for (const value of ['text', undefined]) assert.equal(await errorOf(remote.throwValue(value)), value);
  assert.equal(await remote.echo(1), 1);
});

test('an argument that cannot cross faults the task with its path', async () => {
  const error = await errorOf(remote.echo({ db: { cache: new WeakMap() } }));
  assert.ok(error instanceof SerializationError);
  assert.match(error.message, /^args\[0\]\.db\.cache /);
});

test('a pooled Buffer brings only its own bytes, and transferring it spares its neighbours', async () => {
  const [neighbour, b] = [Buffer.from('next'), Buffer.from('hi')];
  assert.equal(await remote.memorySize({ b }), 2);
  assert.equal((await remote.echo(transfer({ b }, [b.buffer]))).b.toString(), 'hi');
  assert.equal(`${b} ${neighbour}`, 'hi next');
});

test('a marked buffer moves, in either direction', async () => {
  for (const size of [16, 40_000, 1_000_000]) {
    const { nested } = await remote.sendNested(size);
    assert.equal(await remote.lastSentSize(), 0);
    const task = remote.echo(transfer(nested, nested));
    assert.equal(nested[0].byteLength, 0);
    assert.ok(Buffer.from((await task)[0]).equals(Buffer.alloc(size, 7)));
  }
});

test('shared memory is shared, and a Blob crosses', async () => {
  const words = new Int32Array(new SharedArrayBuffer(4));
  await remote.store(words);
  assert.equal(words[0], 7);
  assert.equal(await (await remote.echo(new Blob(['hi']))).text(), 'hi');
});

test('a class registered on both sides keeps its methods on both', async () => {
  assert.equal(await remote.measure(new Point(3, 4)), 5);
  assert.ok((await remote.echo(new Point(1, 2))) instanceof Point);
});

test('a live argument inside a ref is told apart from the ref, and a path leads through it', async () => {
  const inner = ref(1);
  const box = ref({ inner });
  await remote.assignBoth(box);
  assert.deepEqual([box.value, inner.value], [7, 2]);
  assert.match((await errorOf(remote.echo(ref({ bad: Symbol() })))).message, /^args\[0\]\.value\.bad /);
});

test('built-in values cross when the intrinsics are frozen', () => {
  const fixture = fileURLToPath(new URL('fixtures/frozen-intrinsics.js', import.meta.url));
  const output = execFileSync(process.execPath, ['--frozen-intrinsics', '--no-warnings', fixture], {
    encoding: 'utf8',
  });
  assert.equal(output, '2,3,4,5,6,7,8,9,2,11,SerializationError\n');
});

test('a getter on an argument neither lets a deeper function through, nor costs its own function its this', async () => {
  function discount() {
    return this?.off;
  }
  const priced = (rest) => Object.defineProperty(rest, 'price', { enumerable: true, get: () => 10 });
  for (const order of [
    priced({ rules: { off: 1, discount() {} } }),
    { off: 2, discount, rules: { off: 1, discount } },
  ]) {
    assert.match((await errorOf(remote.echo(order))).message, /^args\[0\]\.rules\.discount is a function/);
  }
  const byGetter = Object.defineProperty({ off: 3 }, 'discount', { enumerable: true, get: () => discount });
  const wrap = (value) =>
    typeof value === 'function'
      ? function () {
          return value.call(this);
        }
      : value;
  const byProxy = new Proxy({ off: 3, discount }, { get: (target, key) => wrap(target[key]) });
  for (const order of [byGetter, byProxy]) assert.equal(await remote.callRule(order), 3);
});
