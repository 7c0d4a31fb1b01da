import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { ActorSystem, DeadlockError } from 'offthread';
import { fixture, openPool } from './support.js';

const system = new ActorSystem({ threads: 2 });
after(() => system.close({ timeout: 1000 }));
const { Device } = system.bind(fixture('devices'));

describe('a callback that waits for the actor that called it', { concurrency: true }, () => {
  const forms = {
    awaits: (a) => a.run(async () => await a.add()),
    returns: (a) => a.run(() => a.add()),
    'awaits later': (a) => a.run(async () => (await sleep(1), await a.add())),
    'awaits an earlier call': (a) => {
      const outer = a.run(async () => await inner);
      const inner = a.add();
      return outer;
    },
    'is a stream': (a) =>
      a.read(
        (async function* () {
          yield await a.add();
        })(),
      ),
  };
  for (const [name, form] of Object.entries(forms)) {
    test(`is a deadlock if it ${name}`, async () => {
      const a = Device.get(name);
      const message = /: Device\(".*"\)\.(run|read) → Device\(".*"\)\.add → Device\(".*"\)\.(run|read)\. .*callback/;
      await assert.rejects(form(a), { name: 'DeadlockError', message });
      assert.equal(await a.add(), 1);
    });
  }

  test('is a deadlock by way of another actor', async () => {
    const [a, b] = [Device.get('a'), Device.get('b')];
    await assert.rejects(
      a.run(() => b.call(a, 'add')),
      /call → .*add → .*run → .*call/,
    );
  });

  test("is a deadlock on a pool's thread too", async (t) => {
    const task = openPool(t).pool.run((a) => a.run(() => a.add()), Device.get('from a pool'));
    await assert.rejects(task, DeadlockError);
  });

  test('is none if the turn waits only for another callback', async () => {
    const a = Device.get('beside');
    let added;
    await a.runBeside(
      async () => await (added = a.add()),
      () => sleep(500),
    );
    assert.equal(await added, 1);
  });

  test('the error names the method that waits', async () => {
    const a = Device.get(1);
    await assert.rejects(a.call(a, 'add'), /: Device\(1\)\.call → Device\(1\)\.add → Device\(1\)\.call\. /);
  });
});

test('a callback that blocks on the actor that called it is a deadlock', async () => {
  const a = Device.get('blocks');
  await assert.rejects(
    a.run(() => a.add().resultSync()),
    DeadlockError,
  );
  assert.equal((await a.describe()).name, 'blocks');
});
