// The soak's remote mode. docs/remote-redis.md says what it checks.
import assert from 'node:assert/strict';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { RemoteExecutor } from 'offthread/remote';
import { command } from '../../scripts/lib/redis-topologies.js';
import { Random } from '../random.js';
import { LOCK_MS, TOPOLOGIES } from './faults.js';
import { makeCall } from './kinds.js';
import { Servers } from './servers.js';

const LANES = 64;
const ROUND_LIMIT_MS = 90_000;
const PREFIX = '{soak}';

const text = (value) => ({ type: 'string', default: value });
const { values: flags } = parseArgs({
  options: { remote: { type: 'boolean' }, seed: text(`${Date.now() % 1e6}`), passes: text('3'), only: text('') },
});
const [seed, passes] = [flags.seed, flags.passes].map(Number);
const isChosen = (fault) => flags.only === '' || flags.only.split(',').includes(fault);
const known = Object.values(TOPOLOGIES).flatMap(({ faults }) => Object.keys(faults));
if (!Number.isInteger(seed + passes) || passes < 1 || !known.some(isChosen)) {
  console.error(`--seed and --passes take whole numbers, and --only any of: ${[...new Set(known)].join()}`);
  process.exit(2);
}

const random = new Random(seed);
const directory = mkdtempSync(join(tmpdir(), 'offthread-soak-'));
process.on('exit', () => rmSync(directory, { recursive: true, force: true }));
const ledger = join(directory, 'ledger');
const totals = { calls: 0, faults: 0, repeated: 0, lost: 0 };

/** Keeps calls going before, during and after one fault, then waits for them all and checks them against the ledger. */
async function runRound(scene, fault) {
  const { remote, other } = scene;
  // Half the calls are made by an executor that blocks at some point, and so moves its pending calls to a thread.
  const blocking = new RemoteExecutor(scene.options);
  const blockAt = Date.now() + random.below(600);
  const modules = [remote.bind('work'), blocking.bind('work')];
  const mustRun = new Map();
  const pending = new Map();
  let isOver = false;
  let lost = 0;
  const isLoss = ({ error }) => fault.loses && error?.name === 'CallLostError';
  const lane = async (_, index) => {
    const work = modules[index % 2];
    while (!isOver) {
      const number = totals.calls++;
      const { kind, task, check, mayNotRun, seenByOther } = makeCall({ work, other, number, random });
      pending.set(task.id, kind);
      if (index === 1 && Date.now() > blockAt) task.waitSync({ timeout: 1 });
      const outcome = await task.settled();
      await task.stopped;
      if (isLoss(outcome)) lost++;
      else check(outcome);
      if (!isLoss(outcome) && !mayNotRun) mustRun.set(number, kind);
      if (seenByOther && !isLoss(await seenByOther)) check(await seenByOther);
      pending.delete(task.id);
    }
  };
  const strike = async () => {
    await sleep(100 + random.below(300));
    await fault.inject({ ...scene, random, prefix: PREFIX });
    await sleep(300);
    isOver = true;
  };
  writeFileSync(ledger, '');
  const limit = setTimeout(() => fail(scene, `calls never settled: ${[...pending].join(' ')}`), ROUND_LIMIT_MS);
  await Promise.all([strike(), ...Array.from({ length: LANES }, lane)]);
  await blocking.close();
  await untilEmpty(scene);
  clearTimeout(limit);

  const runs = new Map();
  for (const line of readFileSync(ledger, 'utf8').split('\n').slice(0, -1)) runs.set(+line, (runs.get(+line) ?? 0) + 1);
  for (const [number, kind] of mustRun) assert.ok(runs.has(number), `call ${number} (${kind}) settled without running`);
  const repeated = [...runs].filter(([, count]) => count > 1).map(([number]) => number);
  assert.ok(fault.repeats || repeated.length === 0, `calls ran twice: ${repeated}`);
  totals.faults++;
  totals.repeated += repeated.length;
  totals.lost += lost;
  return `${mustRun.size} results, ${repeated.length} ran twice, ${lost} reported lost`;
}

/** No job, lock or entry of a list may be left behind. */
async function untilEmpty({ redis, topology }) {
  const primary = await topology.primary(redis, PREFIX);
  const isLasting = (key) => /:(id|pc|marker|stalled-check|offthread:(outcome|inbox|sent):.*)$/.test(key);
  for (const end = Date.now() + 5 * LOCK_MS; ; await sleep(100)) {
    const left = (await command(primary, 'KEYS', '*')).filter((key) => !isLasting(key));
    if (left.length === 0) return;
    assert.ok(Date.now() < end, `keys were left behind: ${left}`);
  }
}

function fail({ servers, doing }, problem) {
  console.error(`${servers.output}\nViolation with --seed ${seed}, ${doing}:`, problem);
  process.exit(1);
}

console.log(`Remote soak, seed ${seed}`);
for (const [name, topology] of Object.entries(TOPOLOGIES)) {
  const faults = Object.keys(topology.faults).filter(isChosen);
  if (faults.length === 0) continue;
  const redis = await topology.create().start();
  const place = { connection: redis.url, queue: 'soak', prefix: PREFIX, reconnectTimeout: 10_000 };
  const options = { ...place, keepResults: 15_000 };
  const [remote, other] = [0, 1].map(() => new RemoteExecutor(options));
  const scene = {
    topology,
    redis,
    options,
    remote,
    other,
    servers: new Servers(place, ledger),
    doing: `starting ${name}`,
  };
  try {
    await scene.servers.start();
    for (let pass = 0; pass < passes; pass++) {
      for (const left = [...faults]; left.length > 0;) {
        const [fault] = left.splice(random.below(left.length), 1);
        scene.doing = `${name}, ${fault}`;
        console.log(`${scene.doing}: ${await runRound(scene, topology.faults[fault])}`);
      }
    }
    scene.doing = `closing ${name}`;
    const limit = setTimeout(() => fail(scene, 'a server did not obey SIGTERM'), 30_000);
    await Promise.all([remote.close(), other.close(), scene.servers.stop()]);
    clearTimeout(limit);
  } catch (error) {
    fail(scene, error);
  }
  await redis.remove();
}
const { calls, faults, repeated, lost } = totals;
console.log(
  `No violation in ${calls} calls and ${faults} faults. ${repeated} ran twice, and ${lost} were reported lost.`,
);
