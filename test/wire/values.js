// Random values, and a comparison that sees what deepStrictEqual does not: sharing, key order and view geometry.
import assert from 'node:assert/strict';
import fc from 'fast-check';

const VIEWS = [
  ...[DataView, Uint8Array, Int8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array],
];

const units = (max) => fc.array(fc.nat(max), { maxLength: 70, size: 'max' }).map((u) => String.fromCharCode(...u));
const text = fc.oneof(fc.string(), units(0xff), units(0xffff), fc.constantFrom('\ud800', '\ufeffa', '\0'));
const key = fc.oneof(
  fc.constantFrom('a', 'b', 'id', '__proto__', 'constructor', 'toString', '', '0', '7', '1000', '-1', '4294967294'),
  text,
);
const number = fc.oneof(
  fc.double(),
  fc.integer(),
  fc.integer({ min: -2, max: 200 }),
  fc.constantFrom(-0, NaN, 2 ** 31),
);
const primitive = fc.oneof(number, text, fc.bigInt(), fc.constantFrom(undefined, null, true, false));

const views = fc
  .tuple(fc.uint8Array({ minLength: 16, maxLength: 48 }), fc.constantFrom(...VIEWS), fc.constantFrom(...VIEWS))
  .map(([{ buffer }, A, B]) => [new A(buffer, 8, 1), new B(buffer, 0, 2), buffer]);

const leaf = fc.oneof(
  { weight: 6, arbitrary: primitive },
  primitive.map(Object),
  fc.date(),
  fc.constantFrom('', 'a/b', '^\\d+\n€').chain((s) => fc.constantFrom('', 'gi', 'dsy').map((f) => new RegExp(s, f))),
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  views,
);

const put = (object, entries) => {
  for (const [name, value] of entries) {
    Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
  }
  return object;
};

class Unregistered {}

const { tree } = fc.letrec((tie) => {
  const list = fc.array(tie('tree'), { maxLength: 5 });
  const entries = fc.array(fc.tuple(key, tie('tree')), { maxLength: 5 });
  const named = entries.map((pairs) => pairs.filter(([name]) => name !== 'length'));
  return {
    tree: fc.oneof(
      { maxDepth: 4, depthSize: 'medium' },
      leaf,
      list,
      entries.map((pairs) => put({}, pairs)),
      entries.map((pairs) => put(Object.create(null), pairs)),
      entries.map((pairs) => put(new Unregistered(), pairs)),
      fc.tuple(fc.sparseArray(tie('tree'), { maxLength: 6 }), named).map(([array, pairs]) => put(array, pairs)),
      fc.array(fc.tuple(tie('tree'), tie('tree')), { maxLength: 3 }).map((pairs) => new Map(pairs)),
      list.map((members) => new Set(members)),
      fc
        .tuple(fc.constantFrom(Error, TypeError, RangeError, URIError), text, primitive)
        .map(([Class, message, cause]) => new Class(message, { cause })),
    ),
  };
});

/** Adds references from one container to another, which makes cycles and sharing. */
function tangle([root, links]) {
  const found = [];
  (function visit(value) {
    const isCollection = value instanceof Map || value instanceof Set;
    if (!isCollection && !Array.isArray(value) && value?.constructor !== Object) return;
    found.push(value);
    (isCollection ? value : Object.values(value)).forEach(visit);
  })(root);
  for (const [i, j] of found.length > 0 ? links : []) {
    const [from, to] = [found[i % found.length], found[j % found.length]];
    if (from instanceof Map) from.set(to, to);
    else if (from instanceof Set) from.add(to);
    else from[Array.isArray(from) && from.length < 100 ? from.length : `link${j}`] = to;
  }
  return root;
}

export const anyValue = fc.tuple(tree, fc.array(fc.tuple(fc.nat(99), fc.nat(99)), { maxLength: 3 })).map(tangle);

/** Asserts that `actual` is the structured clone of `source`, except that a Buffer is a Buffer of its own bytes. */
export function assertClones(actual, source) {
  const pairs = new Map();
  const met = new Set();
  (function compare(got, wanted, original) {
    if (typeof wanted !== 'object' || wanted === null) return assert.equal(got, wanted);
    if (pairs.has(wanted)) return assert.ok(got === pairs.get(wanted), 'a shared reference was copied');
    assert.ok(!met.has(got) && got !== original, 'two objects became one');
    pairs.set(wanted, got);
    met.add(got);
    if (Buffer.isBuffer(original)) {
      assert.deepEqual(got, original);
      return assert.equal(got.buffer.byteLength, original.length);
    }
    assert.equal(Object.getPrototypeOf(got), Object.getPrototypeOf(wanted));
    if (wanted instanceof ArrayBuffer) return assert.deepEqual(got, wanted);
    if (wanted instanceof RegExp) return assert.equal(String(got), String(wanted));
    if (ArrayBuffer.isView(wanted)) {
      assert.deepEqual([got.byteOffset, got.byteLength], [wanted.byteOffset, wanted.byteLength]);
      return compare(got.buffer, wanted.buffer, original.buffer);
    }
    if (wanted instanceof Map || wanted instanceof Set) return compare([...got], [...wanted], [...original]);
    if ([Date, Number, String, Boolean, BigInt].some((Class) => wanted instanceof Class)) {
      return assert.equal(got.valueOf(), wanted.valueOf());
    }
    const keys = (object) => (wanted instanceof Error ? Reflect.ownKeys(object).sort() : Reflect.ownKeys(object));
    assert.deepEqual(keys(got), keys(wanted));
    assert.deepEqual(Object.keys(got), Object.keys(wanted));
    for (const name of keys(wanted)) compare(got[name], wanted[name], original[name]);
  })(actual, structuredClone(source), source);
}
