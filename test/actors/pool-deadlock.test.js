// A turn awaits a pool's call, and that call needs the actor.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { ActorSystem } from 'offthread';
import { runScript } from '../support/child.js';
import { needsSharedMemory } from '../support/pools.js';
import { fixture } from './support.js';

function openBoss(t) {
  const system = new ActorSystem({ threads: 1 });
  t.after(() => system.close({ timeout: 0 }));
  return system.bind(fixture('pooled')).Boss.get(1);
}

describe('a cycle through a pool', { concurrency: true, timeout: 60_000, ...needsSharedMemory }, () => {
  for (const name of ['awaits', 'blocks', 'nests']) {
    test(`is a DeadlockError that names each call, if the function ${name}`, async (t) => {
      const boss = openBoss(t);
      await assert.rejects(boss.delegate(name, boss), {
        name: 'DeadlockError',
        message: new RegExp(`Boss\\(1\\)\\.get → Boss\\(1\\)\\.delegate → ${name}\\(\\)`),
      });
      assert.equal(await boss.get(), 'got');
    });
  }

  test('is none if the function goes on without the answer', async (t) => {
    const boss = openBoss(t);
    assert.equal(await boss.delegate('goesOnWithout', boss), 'went on');
  });

  for (const [why, call, waiter] of [
    ['a timer might end the wait', "delegate('awaitsBesideTimer', boss)", 'delegate → awaitsBesideTimer'],
    ["the turn's call is still queued", 'queueBehind(boss)', 'queueBehind → idle'],
  ]) {
    test(`gets a warning on the owner if ${why}`, async () => {
      const { stdout } = await runScript(`
        import { ActorSystem } from 'offthread';
        process.on('warning', ({ name, message }) => (console.log(name, message), process.exit()));
        const boss = new ActorSystem({ threads: 1 }).bind(${JSON.stringify(fixture('pooled'))}).Boss.get(1);
        await boss.${call};`);
      assert.match(
        stdout,
        new RegExp(`^OffthreadWarning An actor may be deadlocked.*\\.get → Boss\\(1\\)\\.${waiter}`),
      );
    });
  }
});
