import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const script = fileURLToPath(new URL('./fixtures/aplus.js', import.meta.url));
const SHARDS = 4;

// The suite spends its time in timers, so its shards run side by side.
test('a task passes the Promises/A+ suite', async () => {
  const runs = Array.from({ length: SHARDS }, (_, shard) =>
    promisify(execFile)(process.execPath, [script, String(shard), String(SHARDS)]),
  );
  const reports = (await Promise.all(runs)).map(({ stdout }) => JSON.parse(stdout));
  assert.deepEqual(
    reports.flatMap((report) => report.failed),
    [],
  );
  assert.equal(
    reports.reduce((sum, report) => sum + report.passed, 0),
    872,
  );
});
