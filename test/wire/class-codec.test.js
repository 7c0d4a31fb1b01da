import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertRefused, clone, decode, decodeInSlices, encode, encodeLocally, errors, wire } from './support.js';

class Box {
  #contents;
  constructor(contents) {
    this.#contents = contents;
  }
  get contents() {
    return this.#contents;
  }
}
const thrown = new RangeError('not today');
wire.registerClass(Box, {
  encode: (box) => (box.contents === 'no encode' ? assert.fail(thrown) : box.contents),
  decode: (contents) => (contents === 'no decode' ? assert.fail(thrown) : new Box(contents)),
});

const ways = [clone, (value) => decode(encode(value)), (value) => decodeInSlices(encodeLocally(value), 1).value];

test('an instance with private state crosses anywhere, and shared references stay shared', () => {
  for (const send of ways) {
    const state = { n: 1 };
    const box = new Box([state, new Box(2n)]);
    const copy = send({ box, map: new Map([[box, new Set([box])]]), error: new Error('m', { cause: box }), state });
    assert.ok(copy.box instanceof Box && copy.map.get(copy.box).has(copy.box) && copy.error.cause === copy.box);
    assert.equal(copy.box.contents[0], copy.state);
    assert.equal(copy.box.contents[1].contents, 2n);
  }
});

test('decode gets its state whole, however deep the instance lies', () => {
  class Sum {}
  wire.registerClass(Sum, { encode: () => [[[1, 2]]], decode: (state) => ({ sum: state[0][0][0] + state[0][0][1] }) });
  for (const send of ways) {
    for (const levels of [97, 98, 99, 100, 1000]) {
      let value = new Sum();
      for (let i = 0; i < levels; i++) value = [value];
      assert.deepEqual(send(value).flat(Infinity), [{ sum: 3 }]);
    }
  }
});

test('instances nest 250 deep, and far deeper is refused', () => {
  const chain = (length) => Array.from({ length }).reduce((next) => new Box({ next }), null);
  let length = 0;
  for (let box = clone(chain(250)); box !== null; box = box.contents.next) length++;
  assert.equal(length, 250);
  assert.throws(() => clone(chain(5000)), { name: 'SerializationError', message: /levels of .* encoded instances/ });
});

test('a codec that throws gives the path and the cause', () => {
  for (const side of ['encode', 'decode']) {
    const value = { rows: [new Box(1), new Map([['k', { price: new Box(`no ${side}`) }]])] };
    const expected = (root) => ({
      name: 'SerializationError',
      message: `${root}.rows[1].get("k").price is an instance of Box, whose ${side} threw: not today`,
      cause: thrown,
    });
    for (const send of ways) assert.throws(() => send(value), expected('result'));
    assert.throws(() => wire.cloneArgs([1, value]), expected('args[1]'));
    assert.throws(() => clone(new Box(value)), expected('result'));
    assert.equal(clone(new Box(1)).contents, 1);
  }
});

test('a codec that throws hides no error', () => {
  const error = Object.assign(new Error('m'), { a: new Box('no encode'), b: new Box('no decode') });
  assert.deepEqual(Object.keys(wire.cloneThrown(error)), ['b']);
});

test('what a codec cannot carry is refused by its path', () => {
  class Crate extends Box {}
  const cycle = [];
  cycle.push(new Box(cycle));
  assertRefused(() => clone({ box: new Box({ bad: Symbol() }) }), 'result.box.bad');
  assertRefused(() => clone({ box: cycle[0] }), 'result.box[0]');
  assert.throws(() => clone({ crate: new Crate(1) }), /result\.crate is an instance of Crate, which extends Box/);
});

test('a decode that returns no instance is an error', () => {
  for (const [name, decode] of Object.entries({ forgetful: () => {}, late: async () => ({}) })) {
    class Thing {}
    wire.registerClass(Thing, { name, encode: () => 1, decode });
    assert.throws(() => clone([new Thing()]), /result\[0\] .* must return the instance/);
  }
});

test('a class of the runtime can have a codec', () => {
  wire.registerClass(Headers, { encode: (headers) => [...headers], decode: (entries) => new Headers(entries) });
  assert.equal(clone({ headers: new Headers({ a: 'b' }) }).headers.get('a'), 'b');
});

test('a receiver without the codec says what to do', () => {
  const bytes = Buffer.from(
    Buffer.from(encode(new Box(1)))
      .toString('latin1')
      .replace('Box', 'Bag'),
    'latin1',
  );
  assert.throws(() => decode(bytes), {
    constructor: errors.SerializationError,
    message: /Bag.*encode and decode on both/,
  });
});

test('registerClass names what is wrong with its options', () => {
  class Thing {}
  const same = (value) => value;
  assert.throws(() => wire.registerClass(Thing, { encode: same }), /both encode and decode/);
  assert.throws(() => wire.registerClass(Thing, { serialize: same }), /no option "serialize"/);
  assert.throws(() => wire.registerClass(Thing, { name: 1 }), /needs a name/);
  assert.throws(() => wire.registerClass(Object, { encode: same, decode: same }), /plain objects/);
  wire.registerClass(Thing, { name: 'OnlyNamed' });
  assert.ok(clone(new Thing()) instanceof Thing);
});
