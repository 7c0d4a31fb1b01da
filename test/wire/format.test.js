import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { Point, samples } from './fixtures/version-1.js';
import { decode, encode, wire } from './support.js';

wire.registerClass(Point);
const stored = JSON.parse(readFileSync(new URL('fixtures/version-1.json', import.meta.url), 'utf8'));

test('bytes stored by version 1 are still read', () => {
  for (const [name, value] of Object.entries(samples)) {
    assert.deepEqual(decode(Buffer.from(stored[name], 'hex')), value, name);
  }
});

test('the bytes depend on neither the runtime nor what was encoded before', () => {
  for (const [name, value] of Object.entries(samples)) {
    encode('\xff'.repeat(1000));
    assert.equal(Buffer.from(encode(value)).toString('hex'), stored[name], name);
  }
});
