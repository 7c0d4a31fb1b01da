import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { runNode } from '../support/child.js';
import { clone, decode, decodeInSlices, encode, encodeLocally, wire } from './support.js';
import { largeValue } from './large-values.js';
import { anyValue, assertClones } from './values.js';

test('a large value with one odd element anywhere arrives as its structured clone', () => {
  fc.assert(
    fc.property(largeValue, (value) => {
      assertClones(clone(value), value);
      assertClones(decode(encode(value)), value);
    }),
    { seed: 5, numRuns: 250 },
  );
});

test('a value is the same wherever its slices end', () => {
  const bury = (value, levels) => (levels === 0 ? value : bury(levels % 2 ? [value, 1] : { value, b: 2 }, levels - 1));
  const buried = fc.tuple(anyValue, fc.integer({ min: 96, max: 101 })).map(([value, n]) => [bury(value, n), value]);
  fc.assert(
    fc.property(fc.oneof(anyValue, anyValue, buried, largeValue), fc.constantFrom(0, 1, 7, 100), (value, size) =>
      assertClones(decodeInSlices(encodeLocally(value), size).value, value),
    ),
    { seed: 6, numRuns: 500 },
  );
});

test('a slice reads little more than it was asked to, whatever holds the bulk', () => {
  class Holder {}
  wire.registerClass(Holder);
  const rows = Array.from({ length: 5000 }, (_, id) => ({ id, tags: ['a'] }));
  const tree = (depth) => (depth === 0 ? 1.5 : { left: tree(depth - 1), right: tree(depth - 1) });
  for (const value of [
    { page: { rows } },
    rows.map(({ id }) => id + 0.5),
    new Map([['rows', new Set(rows)]]),
    Object.fromEntries(rows.map((row) => [`k${row.id}`, row])),
    Object.assign(new Holder(), { rows }),
    new AggregateError(rows),
    rows.reduce((next) => ({ next, text: 'some text' })),
    tree(12),
  ]) {
    const bytes = encodeLocally(value);
    assert.ok(decodeInSlices(bytes, 500).slices > bytes.length / 1000);
  }
});

test('a record with a gap may pause', () => {
  const deleting = {
    get a() {
      return [delete this.c, 1, 2];
    },
    b: 1,
    c: 2,
    d: 3,
  };
  assert.deepEqual(decodeInSlices(encodeLocally(deleting), 0).value, { a: [true, 1, 2], b: 1, d: 3 });
});

test('a getter in a long array runs once, and so does one behind a proxy', () => {
  for (const wrap of [(array) => array, (array) => new Proxy(array, {})]) {
    for (const key of [0, 150, 299, 'extra']) {
      let runs = 0;
      const array = Object.defineProperty(Array(300).fill(0.5), key, { enumerable: true, get: () => ++runs });
      assert.equal(clone(wrap(array))[key], 1);
      assert.equal(runs, 1);
    }
  }
});

test('a hole in a long array of numbers runs no getter twice, on either side of it', () => {
  for (const key of [0, 10, 200, 2049, 2999]) {
    let runs = 0;
    const array = Object.defineProperty(Array(3000).fill(0.5), key, { enumerable: true, get: () => ++runs });
    delete array[100];
    const copy = clone(array);
    assert.deepEqual([copy[key], runs, 100 in copy, Object.keys(copy).length], [1, 1, false, 2999]);
  }
});

test('a non-enumerable element leaves a hole, however long the array', () => {
  for (const length of [10, 128, 3000]) {
    for (const element of [1, 0.5, 'text', {}]) {
      for (const extra of [{}, { extra: 1 }]) {
        const array = Object.defineProperty(Object.assign(Array(length).fill(element), extra), 5, {
          enumerable: false,
        });
        for (const copy of [clone(array), decode(encode(array))]) assert.deepEqual(copy, structuredClone(array));
      }
    }
  }
  const huge = Array(2_000_000).fill(0.5);
  assert.deepEqual(clone(huge), huge);
  const copy = clone(Object.defineProperty(huge, 5, { enumerable: false }));
  assert.deepEqual([5 in copy, copy[6], copy.length], [false, 0.5, huge.length]);
});

test('long arrays that are mostly holes leave room for the arrays after them', () => {
  const doubles = Array.from({ length: 200 }, (_, i) => i + 0.5);
  for (const length of [128, 1000, 1800, 2000, 2200, 100_000, 2 ** 32 - 1]) {
    const holey = () => Object.assign([1, 2], { length, [length - 1]: 3 });
    const value = [holey(), holey(), doubles, doubles.map(String)];
    for (const copy of [clone(value), decodeInSlices(encodeLocally(value), 0).value]) {
      assert.deepEqual(copy.map(Object.entries), value.map(Object.entries));
      assert.equal(copy[0].length, length);
    }
  }
});

test('shared objects stay shared, however many there are', () => {
  const objects = Array.from({ length: 2000 }, (_, id) => ({ id }));
  for (const count of [1, 5, 1900]) {
    const [all, ...again] = clone([objects, ...[1, 2].map(() => objects.slice(1900 - count, 1900))]);
    for (const part of again) assert.ok(part.every((object, i) => object === all[1900 - count + i]));
  }
});

test('a large dictionary may have any key that objects inherit', () => {
  const keys = [...Array.from({ length: 200 }, (_, i) => `k${i}`), ...Object.getOwnPropertyNames(Object.prototype)];
  const copy = clone(Object.fromEntries(keys.map((key) => [key, { key }])));
  assert.deepEqual(Object.keys(copy), keys);
  assert.equal(Object.getPrototypeOf(copy), Object.prototype);
});

test('repeated strings that differ in one character, wherever it is, are told apart', () => {
  const strings = [];
  for (let length = 1; length <= 34; length++) {
    for (let at = 0; at < length; at++) {
      for (const odd of 'aaabbb\0\0aÿÿa') strings.push('-'.repeat(at) + odd + '-'.repeat(length - at - 1));
    }
  }
  assert.deepEqual(clone(strings), strings);
});

test('what an error drops leaves the ids of a large value right', () => {
  const rows = Array.from({ length: 40 }, (_, id) => ({ id }));
  for (const before of [0, 20, 23, 40]) {
    const dropped = new Map([[rows.slice(before), Symbol()]]);
    const [, , after, again] = clone([rows.slice(0, before), new Error('m', { cause: dropped }), rows, [...rows]]);
    assert.deepEqual(after, rows);
    assert.ok(after.every((row, i) => row === again[i]));
  }
});

test('keys that an object inherits do not cross', () => {
  function Old() {
    this.own = 1;
  }
  Old.prototype.inherited = 2;
  assert.deepEqual(clone([new Old(), new Old()]), [{ own: 1 }, { own: 1 }]);
});

test('an array of doubles stays unboxed, on both sides', async () => {
  const fixture = fileURLToPath(new URL('fixtures/unboxed.js', import.meta.url));
  assert.equal((await runNode(['--allow-natives-syntax', fixture])).stdout, 'true\n');
});

test('a reference is right however far back it reaches, even across the state of a codec', () => {
  class Box {}
  wire.registerClass(Box, { encode: ({ rows }) => rows, decode: (rows) => Object.assign(new Box(), { rows }) });
  const objects = (length) => Array.from({ length }, (_, id) => ({ id }));
  for (const before of [0, 30, 100]) {
    for (let between = 58; between < 70; between++) {
      const [target, box] = [new Date(1), Object.assign(new Box(), { rows: objects(between) })];
      const plain = clone([objects(before), target, objects(between), target]);
      assert.ok(plain[1] === plain[3] && plain[1] instanceof Date);
      const boxed = clone([objects(before), box, box]);
      assert.ok(boxed[1] === boxed[2] && boxed[1] instanceof Box);
      const [, { rows }, ...again] = clone([objects(before), box, ...box.rows.slice(-62)]);
      assert.ok(again.every((row, i) => row === rows.slice(-62)[i]));
    }
  }
});
