import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from '../../scripts/lib/project.js';
import { startNode } from '../../scripts/lib/redis-server.js';
import { needsRedis } from './support.js';

test('a short remote soak finds no violation', needsRedis, async (t) => {
  const flags = ['--seed', '1', '--passes', '1', '--only', 'replies lost,primary killed'];
  const soak = startNode([join(root, 'soak/remote/run.js'), ...flags]);
  t.after(() => soak.kill());
  assert.equal(await soak.ended, 0, soak.output);
  assert.match(soak.output, /No violation in \d+ calls and 2 faults/);
});
