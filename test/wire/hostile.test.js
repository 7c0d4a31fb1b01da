import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { largeValue } from './large-values.js';
import { decode, encode, encodeLocally, errors, Tag, wire } from './support.js';
import { anyValue } from './values.js';

class Target extends Map {}
wire.registerClass(Target);

const uint = (n) => (n < 128 ? [n] : [(n % 128) + 128, ...uint(Math.floor(n / 128))]);
const string = (text) => [...uint(text.length * 2), ...Buffer.from(text, 'latin1')];
const text = (value) => [Tag.Text, ...string(value)];
const assertMalformed = (bytes) => assert.throws(() => decode(bytes), errors.SerializationError);

function prototypes() {
  const classes = [Object, Array, Function, Map, Set, Error, TypeError, Uint8Array, Target];
  const objects = classes.flatMap((Class) => [Class, Class.prototype]);
  const parts = (object, key) => [key, ...Object.values(Object.getOwnPropertyDescriptor(object, key))];
  return objects.flatMap((object) => [
    Object.getPrototypeOf(object),
    ...Reflect.ownKeys(object).flatMap((key) => parts(object, key)),
  ]);
}

test('any bytes give a value or a SerializationError, and alter no prototype', () => {
  const before = prototypes();
  let seed = 7;
  const random = (limit) => ((seed = (Math.imul(seed, 1103515245) + 12345) >>> 0) >>> 8) % limit;
  const extras = [
    new Target([[1, {}]]),
    new DOMException('m'),
    new URL('a:b'),
    new ArrayBuffer(2, { maxByteLength: 4 }),
  ];
  const samples = [...fc.sample(anyValue, { seed: 3, numRuns: 300 }), ...extras]
    .map(encode)
    .concat(fc.sample(largeValue, { seed: 3, numRuns: 200 }).map(encodeLocally))
    .filter((b) => b.length < 2000);
  const ring = new Uint8Array(4096);
  // One decoder for all, so that what a failure leaves behind shows in the next message.
  const decoder = new wire.Decoder(ring.buffer);
  const sound = { rows: [{ a: 1 }, { a: new Set([2]) }] };
  const outcomes = { values: 0, errors: 0 };

  for (let round = 0; round < Number(process.env.FUZZ_ROUNDS ?? 30_000); round++) {
    const sample = samples[random(samples.length)];
    ring.set(sample);
    for (let edits = 1 + random(4); edits > 0; edits--) {
      const at = random(sample.length);
      if (random(4) === 0) ring.set(samples[random(samples.length)].subarray(0, 1 + random(24)), at);
      else ring[at] = [random(64), random(256), 255][random(3)];
    }
    decoder.seek(0, random(8) === 0 ? random(sample.length) : sample.length + random(8));
    try {
      if (round % 8 === 0) decoder.args();
      else if (round % 2 === 0) decoder.value();
      else for (const sliced = new wire.SlicedValue(decoder); !sliced.read(random(50)););
      outcomes.values++;
    } catch (error) {
      assert.ok(error instanceof errors.SerializationError, error.stack);
      outcomes.errors++;
    }
    assert.ok(decoder.at <= decoder.end);
    if (round % 100 !== 0) continue;
    ring.set(encode(sound));
    decoder.seek(0, ring.length);
    assert.deepEqual(decoder.value(), sound);
  }
  assert.ok(outcomes.values > 1000 && outcomes.errors > 1000, JSON.stringify(outcomes));
  const after = prototypes();
  assert.equal(after.length, before.length);
  after.forEach((part, i) => assert.equal(part, before[i]));
});

test('every prefix of a value is refused', () => {
  for (const bytes of fc.sample(anyValue, { seed: 4, numRuns: 40 }).map(encode)) {
    for (let end = Math.max(0, bytes.length - 60); end < bytes.length; end++) assertMalformed(bytes.subarray(0, end));
  }
});

test('a __proto__ key is only ever an own property', () => {
  for (const head of [[Tag.Record], [Tag.Sparse, 0], [Tag.Error, ...string('Error'), Tag.End]]) {
    const value = decode([...head, ...text('__proto__'), Tag.Null, Tag.End]);
    assert.ok(Object.hasOwn(value, '__proto__') && value instanceof Object);
  }
  assertMalformed([Tag.Shaped, 6, 1, ...string('__proto__'), 0, Tag.Null]);
});

test('bytes cannot name a global to construct, or give an earlier object a class', () => {
  assert.equal(decode([Tag.Error, ...string('Function'), Tag.End, Tag.End]).constructor, Error);
  assertMalformed([Tag.Dense, 1, Tag.Instance, ...string('Target'), Tag.Seen, 0, Tag.End]);
  assertMalformed([Tag.Instance, ...string('__proto__'), Tag.Record, Tag.End]);
  assertMalformed([Tag.Item, 0]);
  assertMalformed([Tag.Live, Tag.Dense, 0]);
});

test('a false size is refused, and so is nesting that would overflow the stack', () => {
  for (const tag of [Tag.Dense, Tag.Numbers, Tag.Text, Tag.Bytes, Tag.Shaped])
    assertMalformed([tag, ...uint(2 ** 32 - 2), 0, 0]);
  assertMalformed([Tag.View, 2, ...encode(2 ** 30), Tag.Small, Tag.Undefined]);
  for (const level of [[Tag.Dense, 1], [Tag.Set], [Tag.Boxed], [Tag.View, 2], [Tag.Live]]) {
    assert.throws(
      () => decode(Array(50_000).fill(level).flat()),
      (error) => error instanceof errors.SerializationError && error.cause === undefined,
    );
  }
});

test('holes and far indexes do not make a small message take much memory', () => {
  const count = 20_000;
  for (const element of [
    [Tag.Sparse, ...uint(30_000), Tag.End],
    [Tag.Record, ...text('1000'), Tag.Null, Tag.End],
    [Tag.Record, Tag.Int, 232, 3, 0, 0, Tag.Null, Tag.End],
  ]) {
    const bytes = [Tag.Dense, ...uint(count)].concat(Array(count).fill(element).flat());
    const before = process.memoryUsage().heapUsed;
    const value = decode(bytes);
    // Unguarded, each element takes 12 KB or more.
    assert.ok(process.memoryUsage().heapUsed - before < count * 2000);
    assert.equal(value.length, count);
  }
  assertMalformed([Tag.Sparse, 0, ...text('1000'), Tag.Null, Tag.End]);
  assertMalformed([Tag.Sparse, 0, Tag.Small + 9, Tag.Null, Tag.End]);
  assertMalformed([Tag.Record, Tag.Int, 255, 255, 255, 255, Tag.Null, Tag.End]);
});

test('elements in the other byte order are refused rather than misread', () => {
  const bytes = encode(new Uint16Array([1]));
  bytes[1] ^= 64;
  assert.throws(() => decode(bytes), /other byte order/);
});
