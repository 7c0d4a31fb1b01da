// The release itself runs here, from its saved build, on one queue with this version.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { progress, ref } from 'offthread';
import { Money } from './fixtures/work.js';
import { install, PEERS } from './installs.js';
import { eventually, needsRedis, sharedRedis, stage, Trail, upTo } from './support.js';

for (const [name, peers] of Object.entries(PEERS)) {
  describe(`beside release 0.1.0 on ${name}`, needsRedis, () => {
    const redis = sharedRedis();
    const released = install(peers, '0.1.0');
    const placeOf = ({ connection, queue }) => ({ connection, queue });

    test("its server runs this version's calls, and its outcomes are read", async (t) => {
      const [queue, order, failing, polling] = [stage(t, redis), new Trail(t), new Trail(t), new Trail(t)];
      const { work } = queue.caller();
      const notes = [{ delay: 1 }, { priority: -1 }, { priority: 1 }, {}].map((options, n) =>
        work.note.with(options)(order.path, n),
      );
      await notes[3].accepted;
      await released.server(t, queue);
      await Promise.all(notes);
      assert.deepEqual(order.steps, ['2', '3', '0', '1']);
      assert.deepEqual(await work.doubleMoney(new Money(21)), new Money(42));
      assert.equal(await work.failUntil.with({ attempts: 2, backoff: 20 })(failing.path, 2), 2);
      assert.ok(failing.steps[1] - failing.steps[0] >= 20);
      const [quotient, calls, reports] = [ref(0), ref(0), []];
      await work.divide(4, quotient, calls);
      await work.reportOnce(progress((n) => reports.push(n)));
      assert.deepEqual([quotient.value, calls.value, reports], [3, 1, [1]]);
      await assert.rejects(work.overdraw(), { code: 'E_FUNDS' });
      const task = work.poll(polling.path, new AbortController().signal);
      await polling.reached('start');
      task.cancel();
      await task.stopped;
      assert.deepEqual(polling.steps, ['start', 'cleanup']);
    });

    test("this version's server runs its calls, also those that it left in the queue", async (t) => {
      const [queue, failing, polling] = [stage(t, redis), new Trail(t), new Trail(t)];
      const caller = released.script(
        t,
        placeOf(queue),
        `const left = [work.add(1, 2), work.add.with({ delay: 50, priority: 5 })(3, 4)];
        await left[1].accepted;
        console.log('ids', left.map(({ id }) => id).join());
        const [seen, controller] = [await Promise.all(left), new AbortController()];
        seen.push(await work.failUntil.with({ attempts: 2, backoff: 20 })(${JSON.stringify(failing.path)}, 2));
        await work.reportOnce(offthread.progress((n) => seen.push(n)));
        seen.push((await work.bytes(300_000)).length);
        await work.overdraw().catch(({ code }) => seen.push(code));
        const task = work.poll(${JSON.stringify(polling.path)}, controller.signal, { onAbort: 'return' });
        while (task.status !== 'running') await task.wait({ timeout: 5 });
        controller.abort('enough');
        console.log(...seen, await task);`,
      );
      const ids = (await caller.printed(/ids (.*)\n/))[1].split(',');
      await queue.server();
      assert.equal(await caller.ended, 0, caller.output);
      assert.match(caller.output, /\n3 7 2 1 300000 E_FUNDS enough\n$/);
      assert.equal(await queue.caller().remote.attach(ids[1]), 7);
    });

    test('each takes over the call of a dead server of the other, and together they run each call once', async (t) => {
      const [queue, trail, counted] = [stage(t, redis), new Trail(t), new Trail(t)];
      const [{ work }, flags] = [queue.caller(), ['--verbose', '--lock-duration']];
      const task = work.hold(trail.path, 'third');
      let server = await released.server(t, queue, ...flags, '500');
      await trail.reached('start');
      server.kill('SIGKILL');
      server = await queue.serverProcess(...flags, '500');
      await trail.reached('start', 2);
      server.kill('SIGKILL');
      const old = await released.server(t, queue, ...flags, '3000');
      await trail.reached('start', 3);
      trail.open();
      assert.equal(await task, 'third');

      const current = await queue.serverProcess(...flags, '3000');
      let made = 0;
      await eventually(async () => {
        await Promise.all(upTo(50).map(() => work.note(counted.path, made++)));
        return [old, current].every(({ output }) => /work\.note succeeded/.test(output));
      });
      assert.deepEqual(
        counted.steps.map(Number).sort((a, b) => a - b),
        upTo(made),
      );
    });
  });
}
