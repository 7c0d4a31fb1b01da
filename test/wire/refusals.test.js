import assert from 'node:assert/strict';
import { createHash, createSecretKey } from 'node:crypto';
import { Server, Socket } from 'node:net';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { assertRefused, clone, encode, errors, wire, withEncoder } from './support.js';

const PACK = Symbol.for('offthread.pack');
const LIVE = Symbol.for('offthread.live');

test('what cannot cross is refused with its path, not turned into an empty object', () => {
  class Secret {
    #value = 1;
    get value() {
      return this.#value;
    }
  }
  const timer = setTimeout(() => {}, 1);
  const detached = new ArrayBuffer(8);
  const onDetached = new Uint8Array(detached);
  structuredClone(detached, { transfer: [detached] });
  for (const socket of [
    ...[() => {}, Symbol(), Object(Symbol()), new WeakMap(), new WeakSet(), new WeakRef({}), Promise.resolve()],
    ...[new AbortController(), AbortSignal.abort(), new Socket(), new Server(), Readable.from([]), createHash('md5')],
    ...[timer, new Headers(), new TextEncoder(), new Intl.Collator(), new ReadableStream(), new EventTarget()],
    ...[(function* () {})(), (async function* () {})(), [].values(), { async *[Symbol.asyncIterator]() {} }],
    ...[new Secret(), Object.create(Map.prototype), new Proxy(new Date(), {}), detached, onDetached],
    ...[new MessageChannel().port1, { [LIVE]: true, value: 1 }],
  ]) {
    assertRefused(() => wire.cloneArgs([1, { db: { socket } }]), 'args[1].db.socket');
  }
});

test('a refusal says what to send instead', () => {
  assert.throws(() => wire.cloneArgs([new AbortController()]), /Pass its signal/);
  assert.throws(() => wire.cloneArgs([{ hooks: { done() {} } }]), /post\(fn\)/);
});

test('a path reads as the code that would reach the value', () => {
  const bad = Symbol();
  assertRefused(() => clone(bad), 'result');
  assertRefused(() => clone({ rows: [0, 1, 2, bad] }), 'result.rows[3]');
  assertRefused(() => clone({ 'a b': { 7: [, bad] } }), 'result["a b"][7][1]');
  assertRefused(() => clone(new Map([['k', new Set([1, bad])]])), 'result.get("k").values()[1]');
  assertRefused(() => clone(new Map([[{ bad }, 1]])), 'result.keys()[0].bad');
});

test('host objects that the runtime can clone go in the side list', async () => {
  const module = new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0));
  const key = createSecretKey(Buffer.from('key'));
  const copy = clone({ blob: new Blob(['hi']), key, module });
  assert.equal(await copy.blob.text(), 'hi');
  assert.ok(copy.key.equals(key) && copy.module instanceof WebAssembly.Module);
});

test('what needs a port or this process cannot cross machines', () => {
  const shared = new SharedArrayBuffer(8);
  const port = wire.transfer(new MessageChannel().port1);
  for (const x of [shared, new Int32Array(shared), new Blob([]), port, { [PACK]: () => ['Thing', 1] }]) {
    assertRefused(() => encode({ x }), 'result.x', errors.NotSupportedError);
  }
});

test('100,000 levels cross, and one more is refused', () => {
  for (const wrap of [(next) => ({ next }), (next) => [next], (next) => new Map([[0, next]])]) {
    let value = 'end';
    for (let i = 0; i < 100_000; i++) value = wrap(value);
    let [copy, levels] = [clone(value), 0];
    for (; copy !== 'end'; levels++) copy = copy.next ?? copy[0] ?? copy.get(0);
    assert.equal(levels, 100_000);
    assert.throws(() => clone(wrap(value)), { name: 'SerializationError', message: /^result….* 100,000 levels/ });
  }
});

test('a value that never ends is refused', () => {
  const endless = () => Object.defineProperty({}, 'next', { enumerable: true, get: endless });
  assert.throws(() => clone(endless()), { name: 'SerializationError', message: /levels of nesting/ });
  const packed = () => ({ [PACK]: () => ['Thing', packed()] });
  assert.throws(() => clone(packed()), { name: 'SerializationError', message: /levels of live values/ });
});

test('more than 1 GiB is refused before it is copied', () => {
  const huge = new ArrayBuffer(2 ** 30 + 1);
  assertRefused(() => clone({ huge }), 'result.huge');
  assertRefused(() => encode([1, new ArrayBuffer(2 ** 30)]), 'result[1]');
});

test('an encoder does not keep an oversized buffer', () => {
  encode(new ArrayBuffer(8 << 20));
  assert.ok(withEncoder((encoder) => encoder.bytes.length) < 1 << 20);
});

test('a live value is claimed once at any depth, and revived as one value', () => {
  const callback = () => {};
  const state = { deep: 1 };
  const offered = [];
  const writer = { claim: (value) => (offered.push(value), value === callback ? ['f', state] : undefined) };
  const reader = { revive: ([kind, { deep }]) => ({ kind, deep }) };
  const instance = new (class {})();
  let buried = callback;
  for (let i = 0; i < 100; i++) buried = [buried];
  const [first, second] = wire.cloneArgs([buried, { callback }, [new Date(), new Map(), instance]], writer, reader);
  assert.deepEqual(second.callback, { kind: 'f', deep: 1 });
  assert.equal(first.flat(Infinity)[0], second.callback);
  assert.ok(offered.length === 2 && offered[0] === callback && offered[1] === instance);
});

test('a path into a ref goes through its value', () => {
  const box = { [LIVE]: true, value: { bad: Symbol() } };
  assertRefused(() => wire.cloneArgs([box], { claim: ({ value }) => [1, [value]] }), 'args[0].value.bad');
});

test('a claimed value inside an error is not dropped in silence', () => {
  const box = { [LIVE]: true, value: Symbol() };
  const args = [Object.assign(new Error(), { box })];
  assertRefused(() => wire.cloneArgs(args, { claim: ({ value }) => [1, [value]] }), 'args[0].box.value');
});

test('a live value inside itself is refused', () => {
  const box = { [LIVE]: true };
  assert.throws(() => wire.cloneArgs([box], { claim: () => [{ box }] }), /inside itself/);
});

test('our own objects are packed and revived, even behind a proxy, but not from another machine', () => {
  wire.registerReviver('Thing', (state) => ({ revived: state }));
  const thing = (target) => new Proxy(target, { get: (_, key) => (key === PACK ? () => ['Thing', [1]] : () => {}) });
  assert.deepEqual(clone([thing({}), thing(() => {})]), [{ revived: [1] }, { revived: [1] }]);
  assert.throws(() => clone({ [PACK]: () => ['Unknown', 1] }), { name: 'SerializationError', message: /Unknown/ });

  withEncoder((encoder) => {
    encoder.value(thing({}), 'result');
    const decoder = new wire.Decoder(encoder.bytes.buffer);
    decoder.portable = true;
    decoder.seek(0, encoder.length);
    assert.throws(() => decoder.value(), errors.SerializationError);
  });
});

test('state that no copy can reach is refused, however it is hidden', () => {
  const secrets = new WeakMap();
  class Compiled {
    constructor() {
      secrets.set(this, 1);
    }
  }
  class Defined {
    constructor() {
      Object.defineProperty(this, 'value', { value: 1 });
    }
  }
  for (const hidden of [new Compiled(), new Defined()]) {
    assert.throws(() => clone({ hidden }), /result\.hidden is an instance of .* encode and decode/);
  }
  const data = { a: 1 };
  for (const get of [(_, key) => data[key], () => 0, () => () => {}]) {
    assert.throws(() => clone({ config: new Proxy({}, { get }) }), /result\.config is a Proxy/);
  }
});

test('a proxy that lists its properties crosses as them, even if it has none', () => {
  const traps = { get: Reflect.get, ownKeys: Reflect.ownKeys };
  const value = [
    new Proxy({}, traps),
    new Proxy({}, {}),
    new Proxy({ list: new Proxy([1], traps) }, { get: Reflect.get }),
  ];
  assert.deepEqual(clone(value), [{}, {}, { list: [1] }]);
});

test('a Map or a Set that keeps its entries elsewhere does not arrive empty', () => {
  for (const inner of [new Map([[1, [2]]]), new Set([[3]])]) {
    class Draft extends inner.constructor {
      get size() {
        return inner.size;
      }
      [Symbol.iterator]() {
        return inner[Symbol.iterator]();
      }
    }
    assert.deepEqual(clone(new Draft()), inner);
  }
});

test('an instance that holds a function is led to a codec', () => {
  class Amount {
    format = () => '';
  }
  assert.throws(
    () => clone([new Amount()]),
    /result\[0\]\.format is a function.* encode and decode, with registerClass/,
  );
});
