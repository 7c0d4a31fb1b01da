// A timer that a call has left behind holds its thread. Each test runs in a process of its own, and they run together.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { runScript } from '../support/child.js';

const PRELUDE = `
  import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
  import { tmpdir } from 'node:os';
  import { ActorSystem, ThreadPool } from 'offthread';
  import { ProcessPool } from 'offthread/process';
  import { until } from './test/support/gate.js';
  const module = ${JSON.stringify(new URL('./fixtures/timers.js', import.meta.url))};
  const folder = mkdtempSync(tmpdir() + '/offthread-');
  process.on('exit', () => rmSync(folder, { recursive: true }));
  const signal = (name) => writeFileSync(folder + '/' + name, '');
  /** Returns the thread's name, once its timer holds it. */
  async function hold(leaveTimer) {
    const name = await leaveTimer(folder);
    signal('begin');
    await until(() => existsSync(folder + '/held'));
    return name;
  }
`;
const REPLACED = /OffthreadWarning: A thread is replaced, because a timer or listener .* has held the thread/;

async function run(transport, body, warning = /^$/) {
  const { code, stdout, stderr } = await runScript(PRELUDE + body, [], { OFFTHREAD_TRANSPORT: transport });
  assert.equal(code, 0, stderr);
  assert.match(stderr, warning);
  return stdout.trim();
}

describe('a left-over timer', { concurrency: true }, () => {
  for (const [kind, transport, pool] of [
    ['shared memory', '', 'new ThreadPool({ threads: 1 })'],
    ['messages', 'messages', 'new ThreadPool({ threads: 1 })'],
    ['processes', '', 'new ProcessPool({ processes: 1 })'],
  ]) {
    test(`that never returns costs a thread, and the calls run on its replacement (${kind})`, async () => {
      const body = `
        const pool = ${pool};
        const mod = pool.bind(module);
        // So that, over messages, its calls are known to be quick.
        for (let n = 0; n < 200; n++) await mod.name();
        const held = await hold(mod.leaveTimer);
        const names = await Promise.all([mod.name(), mod.name.with({ key: 'a' })(), mod.name()]);
        await pool.close();
        console.log(names.includes(held), new Set(names).size, pool.stats().crashes);`;
      assert.equal(await run(transport, body, REPLACED), 'false 1 0');
    });

    test(`gets no call while another thread is idle (${kind})`, async () => {
      const body = `
        const pool = ${pool.replace('1', '2')};
        const mod = pool.bind(module);
        await pool.warm();
        const held = await hold(mod.leaveTimer);
        console.log((await mod.name()) === held);
        signal('end');`;
      assert.equal(await run(transport, body), 'false');
    });
  }

  test('that returns after its thread has been replaced lets that thread tear down', async () => {
    const body = `
      const pool = new ThreadPool({ threads: 1, setup: module });
      const mod = pool.bind(module);
      await hold(mod.leaveTimer);
      await mod.name();
      signal('end');
      await until(() => existsSync(folder + '/torn down'));`;
    await run('', body, REPLACED);
  });

  for (const transport of ['', 'messages']) {
    const over = transport ? ' (messages)' : '';

    test(`is not taken for a long call, or for a module that is slow to load${over}`, async () => {
      const body = `
        const pool = new ThreadPool({ threads: 1 });
        const mod = pool.bind(module);
        const first = await mod.name();
        const slow = pool.bind('data:text/javascript,Atomics.wait(new Int32Array(new SharedArrayBuffer(4)),0,0,3200);export const f=()=>1');
        const [, , last] = await Promise.all([slow.f(), mod.block(3200), mod.name()]);
        console.log(last === first);`;
      assert.equal(await run(transport, body), 'true');
    });

    test(`faults the calls to an actor, which keeps its state${over}`, async () => {
      const body = `
        const actor = new ActorSystem({ threads: 1 }).bind(module).Holder.get(1);
        const held = await hold(actor.leaveTimer);
        console.log(String((await actor.name().settled()).error));
        signal('end');
        await until(async () => (await actor.name().settled()).value);
        console.log((await actor.name()) === held);`;
      assert.match(await run(transport, body), /^InvalidOperationError: .* a timer .* held the thread.*\ntrue$/);
    });

    test(`costs the actors' thread if the system has a grace${over}`, async () => {
      const body = `
        const system = new ActorSystem({ threads: 1, grace: 100 });
        const actor = system.bind(module).Holder.get(1);
        const held = await hold(actor.leaveTimer);
        console.log((await actor.name()) === held);
        await system.close();`;
      assert.equal(await run(transport, body, REPLACED), 'false');
    });
  }
});
