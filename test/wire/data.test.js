import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import vm from 'node:vm';
import fc from 'fast-check';
import { clone, decode, decodeInSlices, encode, encodeLocally, wire, withEncoder } from './support.js';
import { anyValue, assertClones } from './values.js';

test('any value arrives as its structured clone, Buffers improved', () => {
  fc.assert(
    fc.property(anyValue, fc.nat(9), (value, start) => assertClones(decode(encode(value), start), value)),
    { seed: 1, numRuns: 1500 },
  );
});

test('any value is the same where its contents are put off for depth', () => {
  const bury = (value, levels) => (levels === 0 ? value : bury(levels % 2 ? [value] : { value }, levels - 1));
  fc.assert(
    fc.property(anyValue, fc.integer({ min: 96, max: 101 }), (value, levels) => {
      const buried = [bury(value, levels), value];
      assertClones(clone(buried), buried);
    }),
    { seed: 2, numRuns: 200 },
  );
});

test('keys that are indexes, or only look like them, arrive as they were spelled', () => {
  const lookalikes = ['', '00', '01', '-0', '-1', '1.5', '1e3', '1 ', '999999999', '1000000000', '4294967295'];
  for (const step of [1, 7, 1000, 1_000_000]) {
    const keys = [...Array.from({ length: 600 }, (_, i) => i * step), ...lookalikes];
    const properties = Object.fromEntries(keys.map((key) => [key, `at ${key}`]));
    for (const holder of [{}, [], new Error('with indexes')]) {
      const value = Object.assign(holder, properties);
      for (const copy of [clone(value), decode(encode(value)), decodeInSlices(encodeLocally(value), 100).value]) {
        assert.deepEqual(Object.entries(copy), Object.entries(value));
      }
    }
  }
});

test('text is exact at every length around each fast path', () => {
  for (const length of [...Array(70).keys(), 127, 128, 8191, 8192, 100_000, 1_100_000]) {
    for (const last of ['', 'a', '\x80', 'ÿ', 'Ā', '\udc00', '😀']) {
      const text = 'abcdefg'.repeat(length / 7 + 1).slice(0, length) + last;
      assert.ok(clone(text) === text, `${length} units and ${escape(last)}`);
    }
  }
});

test('a shape that is used often is still exact, whatever its keys', () => {
  const keys = ['a"b', '\\', '\n\u2028', '"];throw 1;//', '${x}', '\ud800', 'constructor', 'toString', '', '__proto__'];
  for (const key of keys) {
    const rows = Array.from({ length: 200 }, (_, i) => {
      const row = { [key]: i % 2 ? { i } : i / 2 };
      return Object.assign(row, { self: row });
    });
    assertClones(clone(rows), rows);
  }
});

test('more shapes than the caches hold are all told apart', () => {
  const rows = Array.from({ length: 6000 }, (_, i) => ({ [i % 2 ? 'id' : `k${i % 2500}`]: i, [`f${i % 2999}`]: -i }));
  assert.deepEqual(clone(rows), rows);
});

test('an array keeps its holes, its extra properties and a huge length', () => {
  const balanced = Object.assign([1, , 3], { extra: 2 });
  for (const array of [balanced, new Array(2 ** 32 - 1), Object.assign([], { 4e9: 1 }), /(?<x>a)/.exec('ba')]) {
    assertClones(clone(array), array);
  }
});

test('a getter runs once, even if the call is then refused', () => {
  let runs = 0;
  const counted = (target, key) => Object.defineProperty(target, key, { enumerable: true, get: () => ++runs });
  for (const value of [counted({}, 'a'), counted({}, 5), counted([], 0), counted([], 3), counted([1], 'extra')]) {
    runs = 0;
    assert.equal(Object.values(clone(value)).at(-1), 1);
    assert.throws(() => clone([value, Symbol()]));
    assert.equal(runs, 2);
  }
});

test('a getter may delete a later property, throw, or encode something else', () => {
  const deleting = () => ({
    get a() {
      return delete this.b;
    },
    b: 1,
    c: undefined,
  });
  for (let i = 0; i < 100; i++) assert.deepEqual(clone(deleting()), { a: true, c: undefined });

  const own = new RangeError('mine');
  const throwing = Object.defineProperty({}, 'a', { enumerable: true, get: () => assert.fail(own) });
  assert.throws(
    () => clone([throwing]),
    (error) => error === own,
  );

  const nested = Object.defineProperty({}, 'z', { enumerable: true, get: () => clone([{ y: 0 }, { x: 2 }]) });
  assert.deepEqual(clone([{ x: 1 }, nested, { x: 3 }]), [{ x: 1 }, { z: [{ y: 0 }, { x: 2 }] }, { x: 3 }]);
});

test('arguments share one identity space, and separate values do not', () => {
  const shared = { a: 1 };
  const [first, second, third] = wire.cloneArgs([shared, [shared], 3]);
  assert.ok(first === second[0] && first !== shared && third === 3);

  withEncoder((encoder) => {
    encoder.uint(2 ** 32 - 1);
    encoder.value(shared, 'result');
    assert.throws(() => encoder.value([shared, new SharedArrayBuffer(1), Symbol()], 'result'));
    encoder.string('é€');
    encoder.value([{ b: 1 }, shared], 'result');
    assert.equal(encoder.items, undefined);
    const decoder = new wire.Decoder(encoder.bytes.buffer);
    decoder.seek(0, encoder.length);
    const read = [decoder.uint(), decoder.value(), decoder.string(), decoder.value()];
    assert.deepEqual(read, [2 ** 32 - 1, shared, 'é€', [{ b: 1 }, shared]]);
    assert.notEqual(read[1], read[3][1]);
  });
});

test('values from another realm are known for what they are', () => {
  const source = `[{ a: [1, , 2] }, new Map([[1, new Set([2])]]), new Date(5), /a/g, Object(1n), new Int16Array([1, 2]),
    new DataView(new ArrayBuffer(2)), new TypeError('t'), new (class extends Map {})([[1, 2]])]`;
  const foreign = vm.runInNewContext(source);
  assertClones(clone(foreign), foreign);
  assert.throws(() => clone(vm.runInNewContext('new WeakMap()')), /WeakMap/);
});

test('a class is not taken for the built-in whose name or tag it has', () => {
  const { Map } = { Map: class {} };
  class Decimal {
    get ref() {
      return this.#digits;
    }
    #digits = 1;
  }
  Decimal.prototype[Symbol.toStringTag] = 'Date';
  class Emitter extends EventTarget {}
  for (const Class of [Map, Decimal, Emitter]) assert.deepEqual(clone(Object.assign(new Class(), { a: 1 })), { a: 1 });
});

test('a URL and its search parameters cross', () => {
  const [url, query] = decode(encode([new URL('https://example.com/a?b=é#c'), new URLSearchParams('a=1&a=2')]));
  assert.ok(url instanceof URL && query instanceof URLSearchParams);
  assert.deepEqual([url.href, query.getAll('a')], ['https://example.com/a?b=%C3%A9#c', ['1', '2']]);
});

test('a registered class keeps its methods, whatever it extends, and no setter or constructor runs', () => {
  for (const [Base, ...args] of [
    [Object],
    [Map, [[1, 2]]],
    [Set, [1]],
    [Array, 1, 2],
    [Date, 5],
    [RegExp, 'a'],
    [Uint8Array, [1, 2]],
    [TypeError, 'm'],
  ]) {
    let runs = 0;
    class Sub extends Base {
      field = [this, runs++];
    }
    wire.registerClass(Sub, `Sub${Base.name}`);
    const value = new Sub(...args);
    Object.defineProperty(Sub.prototype, 'field', {
      set() {
        runs++;
      },
    });
    const copy = decode(encode(value));
    assert.ok(copy instanceof Sub && copy.field[0] === copy);
    assert.deepEqual(copy, value);
    assert.equal(runs, 1);
  }
});

test('a class that only the sender registered is an error that says what to do', () => {
  class Known {}
  wire.registerClass(Known);
  const bytes = Buffer.from(Buffer.from(encode(new Known())).toString('latin1').replace('Known', 'Other'), 'latin1');
  assert.throws(() => decode(bytes), { name: 'SerializationError', message: /Other.*registerClass on both sides/ });
});

test('registerClass refuses what it could not tell apart, but not a class loaded again', () => {
  const load = () => class Twin {};
  wire.registerClass(load());
  wire.registerClass(load());
  assert.throws(() => wire.registerClass(class Other {}, 'Twin'), { name: 'InvalidOperationError' });
  assert.throws(() => wire.registerClass(class {}), /needs a name/);
  assert.throws(() => wire.registerClass(() => {}), /takes a class/);
});

test('the codec needs neither Buffer nor code generation', () => {
  const fixture = fileURLToPath(new URL('fixtures/bare-runtime.js', import.meta.url));
  assert.equal(execFileSync(process.execPath, [fixture], { encoding: 'utf8' }), 'same\n');
});
