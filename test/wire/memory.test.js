import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertRefused, clone, decode, encode, wire, withEncoder } from './support.js';

const { transfer } = wire;
const filled = (size) => new Uint8Array(size).fill(7);

test('a pooled Buffer brings only its own bytes', () => {
  const neighbour = Buffer.from('SECRET');
  const bytes = encode({ b: Buffer.from('hi') });
  assert.ok(!Buffer.from(bytes).includes(neighbour) && bytes.length < 32);
  const { b } = decode(bytes);
  assert.deepEqual([b.toString(), b.buffer.byteLength], ['hi', 2]);
});

test('transferring a pooled Buffer copies it and spares its neighbours', () => {
  for (const list of [() => undefined, (b) => [b], (b) => [b.buffer]]) {
    const [neighbour, b] = [Buffer.from('next'), Buffer.from('hi')];
    assert.equal(clone(transfer(b, list(b))).toString(), 'hi');
    assert.equal(`${b} ${neighbour}`, 'hi next');
  }
});

test('a marked buffer moves from any depth, and only a large one needs the port', () => {
  for (const size of [16, 65_536, 65_537]) {
    const [view, buffer] = [filled(size), Buffer.alloc(size, 7)];
    const copy = clone({ a: [transfer(view)], b: transfer({ buffer }, [buffer.buffer]) });
    assert.deepEqual(copy, { a: [filled(size)], b: { buffer: Buffer.alloc(size, 7) } });
    assert.deepEqual([view.byteLength, buffer.byteLength], [0, 0]);

    withEncoder((encoder) => {
      const source = filled(size);
      encoder.value(transfer(source), 'result');
      assert.equal(source.length, size);
      encoder.commit();
      assert.equal(source.length, 0);
      assert.deepEqual(encoder.items, size > 65_536 ? [filled(size).buffer] : undefined);
      assert.equal(encoder.transfers?.[0], encoder.items?.[0]);
    });
  }
});

test('a refused call detaches nothing, and leaves no mark behind', () => {
  const [before, after] = [filled(100_000), filled(100_000)];
  const value = transfer({ before, bad: Symbol(), after }, [before, after]);
  assertRefused(() => clone(value), 'result.bad');
  clone([before, after]);
  assert.deepEqual([before.length, after.length], [100_000, 100_000]);
});

test('a listed buffer that the value does not hold is detached too', () => {
  const buffer = new ArrayBuffer(8);
  clone(transfer({}, [buffer, buffer]));
  assert.equal(buffer.byteLength, 0);
});

test('what cannot be moved is refused, and nothing beside it is lost', () => {
  const view = filled(8);
  assert.throws(() => clone(transfer({ view }, [view, {}])), {
    name: 'SerializationError',
    message: /cannot be moved/,
  });
  assert.equal(view.length, 8);
  for (const args of [[{ view }], [1], [view, view.buffer], [view, [1]]])
    assert.throws(() => transfer(...args), TypeError);
});

test('a mark only copies for another machine, or inside a thrown value', () => {
  const view = filled(100_000);
  assert.deepEqual(decode(encode(transfer(view))), view);
  assert.deepEqual(wire.cloneThrown(transfer({ view }, [view, {}])), { view });
  assert.equal(view.length, 100_000);
});

test('a marked port moves', async () => {
  const { port1, port2 } = new MessageChannel();
  const { port } = clone(transfer({ port: port1 }, [port1]));
  port2.postMessage('hello');
  assert.equal(await new Promise((resolve) => port.once('message', resolve)), 'hello');
  port.close();
});

test('shared memory stays shared, beside a transfer too', () => {
  const shared = new SharedArrayBuffer(16);
  const value = [shared, new Int32Array(shared, 4, 1), Buffer.from(shared, 8, 2), transfer(filled(100_000))];
  const [memory, words, buffer] = clone(transfer(value, [shared]));
  words[0] = -1;
  buffer.write('hi');
  assert.equal(memory, shared);
  assert.equal(Buffer.from(shared).toString('hex', 4, 10), 'ffffffff6869');
});

test('with moveLarge, a large payload is copied once, at the time of the call', () => {
  withEncoder((encoder) => {
    const source = Buffer.alloc(50_000, 7).subarray(10_000);
    encoder.moveLarge = true;
    encoder.value(source, 'result');
    source.fill(0);
    assert.ok(encoder.length < 32);
    assert.deepEqual(encoder.transfers, [filled(40_000).buffer]);
  });
});

test('a payload starts on a multiple of eight', () => {
  for (let length = 0; length < 9; length++) {
    assert.equal(Buffer.from(encode(['x'.repeat(length), Buffer.from('PAYLOAD')])).indexOf('PAYLOAD') % 8, 0);
  }
});

test('a resizable buffer stays resizable, and only views that followed its length still do', () => {
  for (const size of [4, 8, 16]) {
    const buffer = new ArrayBuffer(size, { maxByteLength: 16 });
    const views = [new Uint16Array(buffer, 4), new Uint16Array(buffer, 4, size / 2 - 2), new DataView(buffer, 2)];
    views.push(new DataView(buffer, 0, size));
    const copies = decode(encode(views));
    for (const [{ buffer }] of [views, copies]) buffer.resize(size === 16 ? 12 : 16);
    const lengths = (list) => list.slice(0, size === 16 ? 3 : 4).map((view) => view.byteLength);
    assert.deepEqual(lengths(copies), lengths(views));
    if (size === 16) assertRefused(() => clone(views), 'result[1]');
  }
});

test('transferring a view on WebAssembly memory copies its own bytes, and the rest of the list still moves', () => {
  const { buffer } = new WebAssembly.Memory({ initial: 4 });
  const floats = new Float32Array(buffer, 1024, 3).fill(1.5);
  const large = new Uint8Array(buffer, 65_536, 100_000).fill(7);
  for (const list of [[floats], [buffer]]) {
    const other = filled(100_000);
    const copy = clone(transfer({ floats, large, fields: new DataView(buffer, 1024, 4), other }, [...list, other]));
    assert.deepEqual([copy.floats, copy.large, copy.fields.getFloat32(0, true)], [floats, large, 1.5]);
    assert.deepEqual(
      [copy.floats, copy.large].map((view) => view.buffer.byteLength),
      [12, 100_000],
    );
    assert.deepEqual([buffer.byteLength, other.length], [262_144, 0]);
  }
  assert.deepEqual(clone(transfer(buffer)), buffer);
  assert.equal(buffer.byteLength, 262_144);
});

test('a part of ordinary memory of the same size still moves', () => {
  const view = new Uint8Array(new ArrayBuffer(262_144), 8, 8);
  assert.equal(clone(transfer(view)).buffer.byteLength, 262_144);
  assert.equal(view.length, 0);
});
