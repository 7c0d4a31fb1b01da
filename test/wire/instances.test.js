// Instances of classes that are not registered: a data class arrives as its fields, and no other does in silence.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { InlineExecutor, registerClass } from 'offthread';

const { echo } = new InlineExecutor().bind({ echo: (value) => value });

/** An instance with these fields, of a class with these members. */
function instance(fields, members) {
  class Sample {}
  Object.defineProperties(Sample.prototype, Object.getOwnPropertyDescriptors(members));
  return Object.assign(new Sample(), fields);
}

const json = { toJSON: () => 'text' };
const iterable = { *[Symbol.iterator]() {} };
const getters = (count) =>
  Object.defineProperties({ ...json }, Object.fromEntries(Array.from({ length: count }, (_, n) => [n, { get() {} }])));

class Cache {
  max = 10;
  #entries = [1];
  [Symbol.iterator]() {
    return this.#entries.values();
  }
}

class Price {
  currency = 'EUR';
  #cents = 100;
  toJSON() {
    return `${this.#cents} ${this.currency}`;
  }
}

class Account {
  name = 'a';
  #password = 'p';
  matches(password) {
    return this.#password === password;
  }
  toJSON() {
    return { name: this.name };
  }
}

for (const [what, value] of Object.entries({
  'a collection with internal fields': instance({ size: 1, _root: {}, __hash: 0 }, iterable),
  'a value type with internal fields': instance({ $d: new Date(0), $y: 1970 }, json),
  'a value type that is read through its getters': instance({ ts: 0, c: {} }, getters(12)),
  'a value type that hides its fields from inspect too': instance({ s: 1, e: 0 }, { ...json, [inspect.custom]() {} }),
  'a collection with private entries': new Cache(),
  'a value type with a private part': new Price(),
})) {
  test(`${what} is refused by its path, but not inside an error`, async () => {
    await assert.rejects(echo({ rows: [value] }), {
      name: 'SerializationError',
      message: /^args\[0\]\.rows\[0\] is an instance of \w+, which would arrive as its inner fields.*registerClass/,
    });
    assert.deepEqual((await echo(Object.assign(new Error(), { value }))).value, { ...value });
  });
}

for (const [what, value] of Object.entries({
  'getters and toJSON': instance({ width: 1, height: 2 }, getters(3)),
  'an iterator': instance({ x: 1, y: 2 }, iterable),
  'an _id': instance({ _id: 1 }, json),
  'an internal field beside its data': instance({ name: 'a', _cache: 1 }, json),
  'only internal fields': instance({ _x: 1 }, {}),
  'a private field that toJSON leaves out': new Account(),
})) {
  test(`a data class with ${what} arrives as its fields`, async () =>
    assert.deepEqual(await echo(value), { ...value }));
}

test('a class that would be refused crosses once it is registered', async () => {
  const value = instance({ _items: [1] }, iterable);
  registerClass(value.constructor);
  assert.deepEqual(await echo(value), value);
});

test("a MobX store's computed values cross, except one that throws", async (t) => {
  globalThis.__mobxInstanceCount = 1;
  t.after(() => delete globalThis.__mobxInstanceCount);
  class Store {}
  const observable = (object, n) =>
    Object.defineProperties(Object.assign(object, { n }), {
      [Symbol('mobx administration')]: { value: {} },
      double: { get: () => n * 2 },
      early: { get: () => assert.fail() },
      action: { value() {} },
    });
  assert.deepEqual(await echo([observable(new Store(), 1), observable(new Store(), 2)]), [
    { n: 1, double: 2 },
    { n: 2, double: 4 },
  ]);
});
