import assert from 'node:assert/strict';
import { test } from 'node:test';
import { open, openPool } from './support.js';

const CALLS = Number(process.env.CHAOS_CALLS ?? 3000);
const SEED = Number(process.env.CHAOS_SEED ?? 1);

test(`amid crashes, cancels and deactivations, calls run once, alone and in order (seed ${SEED})`, async (t) => {
  const { system } = open(t, { idleTimeout: 2 });
  const { Witness } = system.bind(new URL('./fixtures/witness.js', import.meta.url));
  const { calls } = openPool(t);
  let state = SEED;
  const random = (below) => ((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) >>> 8) % below;
  // One word counts each call's runs. Shared memory outlives a crash.
  const runs = new Int32Array(new SharedArrayBuffer(4 * (CALLS + 1)));
  const tasks = [];
  const direct = new Map();
  for (let id = 1; id <= CALLS; id++) {
    const key = random(6);
    const [witness, choice] = [Witness.get(key), random(1000)];
    let task;
    if (id % 750 === 0) task = witness.crash(runs, id);
    else if (choice < 200) task = Witness.get(6 + random(3)).relay(witness, runs, id);
    else if (choice < 250) task = calls.call(witness, 'mark', runs, id);
    else {
      task = witness[choice % 2 ? 'mark' : 'markSlowly'](runs, id);
      direct.set(id, key);
    }
    tasks.push(task);
    task.catch(() => {});
    if (random(20) === 0) tasks[Math.max(0, id - 1 - random(50))].cancel();
    if (random(300) === 0) await new Promise((resolve) => setTimeout(resolve, 10));
  }
  const outcomes = await Promise.all(tasks.map((task) => task.settled()));
  const lastTicks = new Map();
  let lost = 0;
  outcomes.forEach(({ ok, value, error }, index) => {
    const id = index + 1;
    assert.ok(ok ? runs[id] === 1 : runs[id] <= 1, `call ${id} ran ${runs[id]} times`);
    if (!ok) assert.match(`${error}`, /^AbortError|^ThreadCrashedError.*code 1\./);
    if (!direct.has(id)) return;
    if (!ok) return void (lost += Number(error.name !== 'AbortError'));
    assert.ok(value > (lastTicks.get(direct.get(id)) ?? 0), `call ${id} ran out of order`);
    lastTicks.set(direct.get(id), value);
  });
  // A crash catches at most one turn of each actor.
  assert.ok(lost <= 6 * Math.floor(CALLS / 750), `${lost} calls were lost`);
});
