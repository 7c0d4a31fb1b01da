import assert from 'node:assert/strict';
import { test } from 'node:test';
import { clone, decode, encode, errors, wire } from './support.js';

const { cloneThrown } = wire;

test('a thrown subclass keeps its base, name, code, cause and stack, and drops a function', () => {
  class DbError extends RangeError {
    name = 'DbError';
    code = 'E_DB';
    retry = () => {};
  }
  const error = new DbError('lost', { cause: new TypeError('inner') });
  const copy = cloneThrown(error);
  assert.equal(Object.getPrototypeOf(copy), RangeError.prototype);
  assert.deepEqual({ ...copy }, { name: 'DbError', code: 'E_DB' });
  assert.deepEqual([copy.message, copy.stack, copy.cause.stack], ['lost', error.stack, error.cause.stack]);
  assert.ok(copy.cause instanceof TypeError);
});

test('what a prototype supplies arrives too', () => {
  class Modern extends Error {
    #code = 7;
    get name() {
      return 'Modern';
    }
    get code() {
      return this.#code;
    }
  }
  const modern = cloneThrown(new Modern('m'));
  assert.deepEqual([modern.name, modern.code, Object.keys(modern)], ['Modern', 7, []]);

  const oldStyle = Object.assign(Object.create(Error.prototype), { name: 'Old', message: 'o' });
  const old = cloneThrown(Object.create(oldStyle));
  assert.deepEqual([old instanceof Error, old.name, old.message, old.stack], [true, 'Old', 'o', undefined]);
});

test('built-in errors and our own keep their class', () => {
  const all = [new AggregateError([new EvalError('e'), 2], 'a'), new WebAssembly.LinkError('l'), new SyntaxError()];
  for (const Class of Object.values(errors)) all.push(new Class('m', { cause: 1 }));
  for (const error of all) {
    const copy = cloneThrown(error);
    assert.equal(copy.constructor, error.constructor);
    assert.deepEqual(Reflect.ownKeys(copy).sort(), Reflect.ownKeys(error).sort());
    for (const key of Reflect.ownKeys(error)) assert.deepEqual(copy[key], error[key]);
  }
});

test('a DOMException stays one', () => {
  const { reason } = AbortSignal.abort();
  const copy = cloneThrown(reason);
  assert.ok(copy instanceof DOMException);
  for (const key of ['name', 'message', 'code', 'stack']) assert.equal(copy[key], reason[key]);
});

test('only the part that cannot cross is dropped, and references around it hold', () => {
  const shared = { id: 1, callback() {} };
  const error = Object.assign(new Error('m'), {
    pairs: new Map([
      [shared, Symbol()],
      [1, 2],
    ]),
    list: [1, new WeakSet(), shared],
    shared,
  });
  Object.defineProperty(error, 'broken', { enumerable: true, get: () => assert.fail() });
  error.cause = error;
  const [copy, after] = clone([error, { id: 2 }]);
  assert.deepEqual({ ...copy }, { pairs: new Map([[1, 2]]), list: [1, , { id: 1 }], shared: { id: 1 }, cause: copy });
  assert.ok(copy.list[2] === copy.shared && copy.cause === copy);
  assert.deepEqual(after, { id: 2 });
});

test('a class that the receiver lacks does not hide an error', () => {
  class Known1 extends TypeError {}
  class Known2 {
    a = 1;
  }
  [Known1, Known2].forEach((Class) => wire.registerClass(Class));
  const bytes = Buffer.from(encode(Object.assign(new Known1('m'), { detail: new Known2() })));
  const copy = decode(Buffer.from(bytes.toString('latin1').replaceAll('Known', 'Other'), 'latin1'));
  assert.deepEqual([copy.constructor, copy.message, copy.detail], [TypeError, 'm', { a: 1 }]);
});

test('any data may be thrown, and anything else becomes a SerializationError', () => {
  for (const value of [undefined, null, 'text', 0, { code: 1 }]) assert.deepEqual(cloneThrown(value), value);
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  for (const value of [Symbol(), () => {}, { run() {} }, proxy]) {
    assert.ok(cloneThrown(value) instanceof errors.SerializationError);
  }
  assert.match(cloneThrown({ run() {} }).message, /thrown\.run is a function/);
});

test('a long chain of causes crosses', () => {
  let error;
  for (let i = 0; i < 3000; i++) error = new Error('e', { cause: error });
  let count = 0;
  for (let link = cloneThrown(error); link instanceof Error; link = link.cause) count++;
  assert.equal(count, 3000);
});
