import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import * as everyKind from './fixtures/every-kind.js';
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

const released = JSON.parse(readFileSync(new URL('fixtures/every-kind.json', import.meta.url), 'utf8'));
everyKind.classes.forEach((Class) => wire.registerClass(Class));

test('every kind of value that the first release stored is still read', () => {
  const read = (name) => decode(Buffer.from(released[name], 'base64'));
  for (const [name, value] of Object.entries(everyKind.samples)) assert.deepEqual(read(name), value, name);
  assert.deepEqual(read('deleted'), { a: true, c: 3 });
  const [forwards, backwards] = read('shared');
  assert.equal(forwards[29], backwards[0]);
});

test('for another machine, every kind of value is written as the first release wrote it', () => {
  for (const [name, value] of Object.entries(everyKind.samples)) {
    assert.equal(Buffer.from(encode(value)).toString('base64'), released[name], name);
  }
});
