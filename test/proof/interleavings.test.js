// The real library under a seeded scheduler. See README.md.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { buildSimulated, Simulator } from './simulator/index.js';

/** Multiplies the number of seeds. Above 1, every scenario that can lose a thread loses it at every step. */
const EFFORT = Number(process.env.PROOF_EFFORT ?? 1);
const FIRST_SEED = Number(process.env.PROOF_SEED ?? 1);

const simulator = new Simulator();
after(() => simulator.close());
const real = await buildSimulated();
const scenarios = await simulator.listScenarios(real);

const seeds = (count) => Array.from({ length: count }, (_, index) => FIRST_SEED + index);

/** Plays the scenario once for each seed, and returns the first failure. */
async function explore(build, scenario, count) {
  for (const seed of seeds(count)) {
    const { failure } = await simulator.play(build, scenario, seed);
    if (failure) return { failure: `seed ${seed}: ${failure}` };
  }
  return { runs: count };
}

/** For each seed, kills one thread before its first write, then its second, and so on until it outlives the run. */
async function exploreDeaths(build, scenario, count) {
  let runs = 0;
  for (const seed of seeds(count)) {
    const victim = 2 - (seed % 2);
    for (let dieAt = 1; ; dieAt++, runs++) {
      const { failure, deaths } = await simulator.play(build, scenario, seed, { victim, dieAt });
      if (failure) return { failure: `seed ${seed}, thread ${victim} dying at write ${dieAt}: ${failure}` };
      if (deaths === 0) break;
    }
  }
  return { runs };
}

function check(t, { failure, runs }) {
  if (failure) assert.fail(failure);
  assert.ok(runs > 0);
  if (EFFORT > 1) t.diagnostic(`${runs} runs`);
}

const FLOW = 'each call runs once and gets its own result';
const BURST = 'a burst reaches every thread, though the caller never yields';
const KEYS = 'calls with one key start in order';
const MUTEX = 'a mutex has one holder, and is abandoned only by the dead';
const GIVER = 'a signal that was given reaches a waiter, whatever becomes of its giver';

test('a seed decides the interleaving', async () => {
  const steps = [];
  for (const seed of [1, 2, 1]) steps.push((await simulator.play(real, FLOW, seed)).steps);
  assert.equal(steps[0], steps[2]);
  assert.notEqual(steps[0], steps[1]);
});

describe('whatever the interleaving', () => {
  for (const { name } of scenarios) test(name, async (t) => check(t, await explore(real, name, 3 * EFFORT)));
});

describe('whenever a thread dies', () => {
  test('a replacement that dies as it starts costs no queued call', async () => {
    for (const seed of seeds(6)) {
      const scenario = 'a hung call costs its thread and no other call';
      assert.ifError((await simulator.play(real, scenario, seed, { victim: 2, dieAt: 1 })).failure);
    }
  });

  for (const { name, needsEveryThread } of scenarios) {
    if (needsEveryThread || (EFFORT === 1 && ![FLOW, KEYS, MUTEX, GIVER].includes(name))) continue;
    test(name, async (t) => check(t, await exploreDeaths(real, name, Math.ceil(EFFORT / 10))));
  }
});

/** Each is a bug put into the source, the scenario that must find it, and how it must show. A rare one takes hundreds of seeds. */
const PLANTED = {
  'a lost wake-up: the event loop sleeps without a last look': {
    edit: ['transport/pump.ts', /this\.#poll\(\) \|\| (?=this\.table\.wasUnparked)/, ''],
    scenario: FLOW,
    symptom: /stall/,
  },
  'a lost wake-up: a blocked thread sleeps without a last look': {
    edit: ['transport/pump.ts', /if \(!poll\(\)\) (?=this\.table\.park)/, ''],
    scenario: 'a blocked caller gets every result',
    symptom: /stall/,
  },
  'a lost wake-up: a thread that takes one call of a burst wakes no other for the rest': {
    edit: ['thread/idle-state.ts', /return owed;/, 'return false;'],
    scenario: BURST,
    isRare: true,
    symptom: /stall/,
  },
  'a lost wake-up: the timed poller oversleeps': {
    edit: ['thread/idle-state.ts', /(?<=const NAP_MS = )[^;]+/, '1000'],
    scenario: BURST,
    isRare: true,
    symptom: /stall/,
  },
  'a lost wake-up: a keyed call does not wake its thread': {
    edit: ['pool/claim-delivery.ts', /link\.wakePeer\(\);/, ''],
    scenario: KEYS,
    symptom: /stall/,
  },
  'a successor that is given a key before the dead thread’s unstarted call is back': {
    edit: ['pool/pinning.ts', /(?<=if \()queue\.writer\.claimed\(\)\.some\(isAboutToStart\)/, 'false'],
    scenario: KEYS,
    isRare: true,
    symptom: /overtaken/,
    search: exploreDeaths,
  },
  'a double claim: a slot changes by a load and a store': {
    edit: [
      'transport/segment.ts',
      /atomics\.compareExchange\((this\.words, [^,]+), expected, next\) === expected/,
      'atomics.load($1) === expected && (atomics.store($1, next), true)',
    ],
    scenario: 'a long flow laps the queue and the rings',
    symptom: /twice/,
  },
  'a counter that is compared as if it never wrapped': {
    edit: ['transport/ring.ts', /this\.#read !== (?=atomics\.load)/, 'this.#read < '],
    scenario: FLOW,
    symptom: /stall/,
  },
  'a latch that lets two threads in': {
    edit: ['sync/state.ts', /if \(holder === 0\) return true/, 'return true'],
    scenario: MUTEX,
    symptom: /two threads hold the mutex|abandoned/,
  },
  'waiters that overlook a death': {
    edit: ['sync/wait-queues.ts', /hasDeath \|\| /, ''],
    scenario: GIVER,
    symptom: /stall/,
    search: exploreDeaths,
  },
};

describe('the check catches', () => {
  for (const [name, { edit, scenario, symptom, isRare, search = explore }] of Object.entries(PLANTED)) {
    if (isRare && EFFORT === 1) continue;
    test(name, async (t) => {
      const { failure } = await search(await buildSimulated([edit]), scenario, search === explore ? 3000 : 10);
      assert.match(failure ?? '', symptom);
      t.diagnostic(failure.split('\n')[0]);
    });
  }
});
