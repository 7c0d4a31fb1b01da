import assert from 'node:assert/strict';
import { test } from 'node:test';
import { constant, InlineExecutor, registerClass, ThreadPool, transfer } from 'offthread';
import { runScript } from '../support/child.js';
import { decode, encode } from './support.js';

const url = new URL('fixtures/large.js', import.meta.url);

function open(t, options) {
  const pool = new ThreadPool({ threads: 1, ...options });
  t.after(() => pool.close());
  return pool.bind(url);
}

test('a constant is frozen on both sides, and what cannot be frozen counts as it was', async (t) => {
  const value = { list: [{}], map: new Map([['k', {}]]), bytes: new Uint8Array(1), pattern: /a/g };
  assert.equal(constant(value), value);
  assert.ok([value, value.list, value.list[0], value.map.get('k')].every(Object.isFrozen));
  value.map.clear();
  value.bytes[0] = 1;
  const work = open(t);
  assert.deepEqual(await work.describe(value), [true, true, 1]);
  for (const copy of [await work.echo(value), decode(encode(value))]) {
    assert.deepEqual([copy.map.size, copy.bytes[0], copy.pattern.test('a')], [1, 0, true]);
  }
});

test('it is encoded once, and a thread sees one object however the call travels', async (t) => {
  let reads = 0;
  const value = constant(Object.defineProperty({}, 'n', { enumerable: true, get: () => ++reads }));
  const work = open(t);
  assert.deepEqual([await work.isKnown(value), await work.isKnown(value)], [false, true]);
  assert.ok(await work.isKnownNested(value));
  assert.ok(await work.isKnown(value, transfer(new ArrayBuffer(100_000))));
  const [first, [second], after, again] = await work.echo([value, [value], ...Array(2).fill({})]);
  assert.ok(first === second && after === again && first.n === 1);
  assert.equal(reads, 1);

  const inline = new InlineExecutor().bind(url);
  assert.deepEqual([await inline.isKnown(value), await inline.isKnown(value)], [false, true]);
});

test('it reaches a thread that starts later, and may be a result or hold another', async (t) => {
  const work = open(t, { recycleAfter: { calls: 1 } });
  const value = constant({ inner: constant([1]) });
  for (let i = 0; i < 3; i++) assert.deepEqual(await work.echo(value), { inner: [1] });
  const lasting = open(t);
  assert.equal(await lasting.own(), await lasting.own());
});

test('between machines it is a plain copy, cycles included', () => {
  const value = { list: [] };
  value.list.push(value);
  const copy = decode(encode([constant(value), value]));
  assert.ok(copy[0] === copy[1] && copy[0].list[0] === copy[0] && !Object.isFrozen(copy[0]));
});

test('what cannot cross is refused at once, and is left unfrozen', () => {
  const value = { rules: [() => {}] };
  assert.throws(() => constant(value), { name: 'SerializationError', message: /^value\.rules\[0\] is a function/ });
  assert.ok(!Object.isFrozen(value));
  assert.equal(constant('text'), 'text');
});

test('an instance with a codec may go on filling its caches', () => {
  class Lazy {
    cache = null;
  }
  registerClass(Lazy, { encode: () => 0, decode: () => new Lazy() });
  assert.ok(!Object.isFrozen(constant([new Lazy()])[0]));
});

test('a thread keeps it through collections while the sender has it, and drops it after', async () => {
  const { stdout } = await runScript(
    `import { setTimeout } from 'node:timers/promises';
    import { constant, ThreadPool, transfer } from 'offthread';
    const work = new ThreadPool({ threads: 1 }).bind(${JSON.stringify(url.href)});
    for (const extra of [() => 0, () => transfer(new ArrayBuffer(100_000))]) {
      let value = constant({ list: [1] });
      await work.isKnown(value, extra());
      await work.isKnownNested(value);
      // Long enough for the pool to let go of an ordinary item.
      await setTimeout(150);
      console.log(await work.isLastCollected(), await work.isKnown(value));
      value = undefined;
      do gc(), await setTimeout(10);
      while (!(await work.isLastCollected()));
    }`,
    ['--expose-gc'],
  );
  assert.equal(stdout, 'false true\nfalse true\n');
});
