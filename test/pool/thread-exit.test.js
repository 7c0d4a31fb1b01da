// A thread that ends in good order finishes its I/O and runs its exit hooks.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { describe, test } from 'node:test';
import { runScript } from '../support/child.js';
import { until } from '../support/gate.js';
import { poolFor, tempFile } from '../support/pools.js';
import { LINES } from './fixtures/io.js';

const io = new URL('./fixtures/io.js', import.meta.url);
const ALL = 'line\n'.repeat(LINES);
const read = (path) => (existsSync(path) ? readFileSync(path, 'utf8') : '');
// Longer than a test may take, so that a thread which waited for all of it would fail the test.
const grace = 20_000;
const timeout = 15_000;

for (const hasLeftovers of [false, true]) {
  describe(hasLeftovers ? 'with an interval, a timer and a server left over' : 'with nothing left over', () => {
    const open = async (t, options) => {
      const opened = poolFor(t, io, { threads: 1, grace, ...options });
      if (hasLeftovers) await opened.mod.leaveRunning();
      return { ...opened, path: tempFile(t) };
    };

    for (const name of ['chained', 'compressed']) {
      test(`close waits for ${name} writes`, { timeout }, async (t) => {
        const { pool, mod, path } = await open(t);
        await mod[name](path);
        await pool.close();
        assert.equal(read(path), ALL);
      });
    }

    test('close waits for the answers to HTTP requests', { timeout }, async (t) => {
      const { pool, mod, path } = await open(t);
      // Slower than an open connection is otherwise given.
      const server = createServer((_, response) => setTimeout(() => response.end(), 350)).listen(0, '127.0.0.1');
      t.after(() => server.close().closeAllConnections());
      await once(server, 'listening');
      await mod.afterRequests(path, `http://127.0.0.1:${server.address().port}/`);
      await pool.close();
      assert.equal(read(path), ALL);
    });

    test('close runs the exit hooks', { timeout }, async (t) => {
      const { pool, mod, path } = await open(t);
      await mod.hooks(path);
      await pool.close();
      assert.equal(read(path), 'beforeExit\nexit\n');
    });

    test('a recycled thread finishes its writes', { timeout }, async (t) => {
      const { mod, path } = await open(t, { recycleAfter: { calls: hasLeftovers ? 2 : 1 } });
      await mod.chained(path);
      await until(() => read(path) === ALL);
    });
  });
}

test('I/O that never stops is given only the grace', { timeout }, async (t) => {
  const { pool, mod } = poolFor(t, io, { threads: 1, grace: 50 });
  await mod.neverStop();
  await pool.close();
  assert.equal(pool.stats().crashes, 0);
});

test('a thread that is stuck as it ends does not hold up the close', { timeout }, async (t) => {
  const closeAfter = async (name) => {
    const { pool, mod } = poolFor(t, io, { threads: 1, grace: 50 });
    await mod[name]();
    await pool.close();
    return pool.stats().threads;
  };
  assert.deepEqual(await Promise.all(['spinAtExit', 'spinWhileDraining'].map(closeAfter)), [0, 0]);
});

test('a write that fails while its thread is ending is printed', async () => {
  const { code, stderr } = await runScript(`import { createPool } from './test/support/pools.js';
    const pool = createPool();
    await pool.bind(${JSON.stringify(io)}).failWhileDraining();
    await pool.close();`);
  assert.equal(code, 0);
  assert.match(stderr, /uncaught error.*\n.*EISDIR/);
});

describe('a program that never closes its pool', { concurrency: 2 }, () => {
  const run = async (body) => {
    const prelude = `import { createPool } from './test/support/pools.js';
      const mod = createPool({ minThreads: 1, threads: 1, grace: ${grace} }).bind(${JSON.stringify(io)});`;
    assert.deepEqual(await runScript(prelude + body), { code: 0, stdout: '', stderr: '' });
  };

  test('loses no writes when it runs to its end', { timeout }, async (t) => {
    const path = tempFile(t);
    await run(`await mod.leaveRunning(); await mod.chained(${JSON.stringify(path)});`);
    assert.equal(read(path), ALL);
  });

  test("runs its threads' exit hooks", { timeout }, async (t) => {
    const path = tempFile(t);
    await run(`await mod.hooks(${JSON.stringify(path)});`);
    assert.equal(read(path), 'beforeExit\nexit\n');
  });

  test('does not wait for I/O at process.exit()', { timeout }, () => run('await mod.neverStop(); process.exit();'));
});
