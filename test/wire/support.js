import assert from 'node:assert/strict';
import { register } from 'tsx/esm/api';

register();
export const wire = await import('../../src/wire/index.ts');
export const errors = await import('../../src/errors.ts');
export const Tag = await import('../../src/wire/tags.ts');

export const clone = (value) => wire.cloneValue(value, 'result');

export function withEncoder(use) {
  const encoder = wire.Encoder.take();
  try {
    return use(encoder);
  } finally {
    encoder.release();
  }
}

/** The bytes that would go to another machine. */
export function encode(value) {
  return withEncoder((encoder) => {
    encoder.portable = true;
    encoder.value(value, 'result');
    encoder.commit();
    return encoder.bytes.slice(0, encoder.length);
  });
}

/** Reads from the middle of shared memory, as from a ring, and then overwrites it. */
export function decode(bytes, start = 8) {
  const ring = new Uint8Array(new SharedArrayBuffer(start + bytes.length + 8)).fill(0x41);
  ring.set(bytes, start);
  const decoder = new wire.Decoder(ring.buffer);
  decoder.seek(start, start + bytes.length);
  const value = decoder.value();
  ring.fill(0xee);
  return value;
}

/** The bytes that would go to another thread. */
export function encodeLocally(value) {
  return withEncoder((encoder) => {
    encoder.value(value, 'result');
    return encoder.bytes.slice(0, encoder.length);
  });
}

export function decodeInSlices(bytes, size) {
  const decoder = new wire.Decoder(bytes.buffer);
  decoder.seek(0, bytes.length);
  const sliced = new wire.SlicedValue(decoder);
  let slices = 1;
  while (!sliced.read(size)) slices++;
  return { value: sliced.value, slices };
}

export function assertRefused(action, path, Class = errors.SerializationError) {
  assert.throws(action, (error) => {
    assert.equal(error.constructor, Class, error.stack);
    assert.ok(error.message.startsWith(`${path} `), error.message);
    return true;
  });
}
