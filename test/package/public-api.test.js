import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { describePublicApi, snapshotFile } from '../../scripts/lib/public-api.js';

const api = await describePublicApi();

test('the public API matches its snapshot (accept a change with `npm run api:update`)', () => {
  assert.equal(api, readFileSync(snapshotFile, 'utf8').replaceAll('\r\n', '\n'));
});

test('no public declaration says `any`', () => {
  assert.deepEqual(api.match(/^.*(?<![\w.])any\b(?![(<:]).*$/gm), null);
});
