// FUZZ_ROUNDS and FUZZ_SEED make it run longer or otherwise.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import fc from 'fast-check';
import { register } from 'tsx/esm/api';
import { anyValue } from '../wire/values.js';
import { Point } from './fixtures/version-1.js';

// One copy of the sources, so that the classes they share are the same.
const sources = register({ namespace: 'remote-fuzz' });
const source = (name) => sources.import(`../../src/${name}.ts`, import.meta.url);
const { SerializationError } = await source('errors');
const { RemoteLiveReader } = await source('remote/live-reader');
const format = await source('remote/format');
const payload = await source('remote/payload');

const rounds = Number(process.env.FUZZ_ROUNDS ?? 20_000);
let seed = Number(process.env.FUZZ_SEED ?? 1);
const random = (limit) => ((seed = (Math.imul(seed, 1103515245) + 12345) >>> 0) >>> 8) % limit;
const pick = (list) => list[random(list.length)];

const { requests, ...stored } = JSON.parse(readFileSync(new URL('./fixtures/version-1.json', import.meta.url), 'utf8'));
const generated = fc
  .sample(anyValue, { seed: 5, numRuns: 100 })
  .map((value) => payload.writeArguments(new Map([['name', 1]]), [value], { claim() {} }))
  .filter((text) => text.length < 2000)
  .map((text) => ({ ...stored.values.job, payload: text }));
const jobs = Object.values(stored).map(({ job }) => job);
const outcomes = Object.values(stored).map(({ outcome }) => outcome);

const ODD = ['null', 'true', '-1', '0.5', '1e999', '""', '"__proto__"', '[]', '[[]]', '[null,1]', '{"length":1e9}'];

function damageBytes(text) {
  const bytes = Buffer.from(text, 'base64');
  for (let edits = 1 + random(3); edits > 0; edits--)
    bytes[random(bytes.length)] = pick([random(32), random(256), 255]);
  return bytes.subarray(0, random(8) === 0 ? random(bytes.length) : undefined).toString('base64');
}

/** The record's JSON text, with its bytes, a field, or the text itself damaged. */
function damage(record) {
  const text = JSON.stringify(record);
  const at = random(text.length);
  switch (random(6)) {
    case 0:
      return text.slice(0, at) + String.fromCharCode(random(256)) + text.slice(at + random(3));
    case 1:
      return `${text.slice(0, -1)},"${pick([...Object.keys(record), '__proto__', 'constructor'])}":${pick(ODD)}}`;
    default:
      return text.replace(/(?<="(?:payload|value|cancel)":"|\["|\d,")[\w+/=]+/g, (bytes) =>
        random(4) === 0 ? bytes : damageBytes(bytes),
      );
  }
}

function prototypes() {
  const classes = [Object, Array, Function, Map, Set, Error, RangeError, Uint8Array, AbortSignal, Point];
  const parts = (object, key) => [key, ...Object.values(Object.getOwnPropertyDescriptor(object, key))];
  return classes
    .flatMap((Class) => [Class, Class.prototype])
    .flatMap((object) => [
      Object.getPrototypeOf(object),
      ...Reflect.ownKeys(object).flatMap((key) => parts(object, key)),
    ]);
}

function fuzz(records, read) {
  const before = prototypes();
  const counts = { values: 0, errors: 0 };
  for (let round = 0; round < rounds; round++) {
    const text = damage(pick(pick(records)));
    try {
      read(text);
      counts.values++;
    } catch (error) {
      assert.ok(error instanceof SerializationError, `${error.stack}\nfor ${text}`);
      counts.errors++;
    }
  }
  assert.ok(Math.min(counts.values, counts.errors) > rounds / 50, JSON.stringify(counts));
  const after = prototypes();
  assert.equal(after.length, before.length);
  after.forEach((part, index) => assert.equal(part, before[index]));
}

function readJob(text) {
  const data = format.parseJson(text);
  assert.ok(Number.isInteger(format.readReturnAddress(data).keep));
  const call = format.readCall(data, 10_000);
  const signals = call.signals?.map((reason) => AbortSignal.abort(reason && payload.readReason(reason))) ?? [];
  const { context, args } = payload.readArguments(call.payload, new RemoteLiveReader(signals, undefined, 1, 10_000));
  assert.ok(Array.isArray(args) && (context === undefined || context instanceof Map));
}

test('any job gives a call or a SerializationError, and alters no prototype', () => {
  fuzz([jobs, generated], readJob);
});

test('any outcome gives values or a SerializationError, and alters no prototype', () => {
  fuzz([outcomes], (text) => {
    const { value, refs = [], reports = [] } = format.readOutcome(text);
    for (const each of [value, ...refs, ...reports.map((report) => report?.[1])]) if (each) payload.readValue(each);
  });
});

test('any request is obeyed or ignored, and never throws', () => {
  let obeyed = 0;
  for (let round = 0; round < rounds / 4; round++) {
    const { cancel } = format.readRequests(format.parseJson(damage(requests))) ?? {};
    if (cancel === undefined) continue;
    payload.readReason(cancel);
    obeyed++;
  }
  assert.ok(obeyed > 0 && obeyed < rounds / 4);
});

test('a small job cannot ask for a long list of live arguments', () => {
  const withDescriptor = (descriptor) => {
    const text = payload.writeArguments(undefined, [() => {}], { claim: () => descriptor });
    return JSON.stringify({ ...stored.values.job, payload: text });
  };
  readJob(withDescriptor(['ref', 1023]));
  for (const descriptor of [['ref', 2 ** 31], ['progress', 1024], ['ref', -1], ['signal', 0], ['callback', 0], []]) {
    assert.throws(() => readJob(withDescriptor(descriptor)), SerializationError);
  }
  assert.throws(() => readJob(JSON.stringify({ ...jobs[0], signals: Array(1025).fill(null) })), /field 'signals'/);
});
