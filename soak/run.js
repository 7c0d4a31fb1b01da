// The soak test. docs/reliability.md says what it checks.
import { subscribe } from 'node:diagnostics_channel';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Worker } from 'node:worker_threads';
import { ActorSystem, Mutex, ThreadPool } from 'offthread';
import { ProcessPool } from 'offthread/process';
import { readGauges, trends } from './gauges.js';
import { FAULTS, NAMES } from './kinds.js';
import { describePending, hasSharedMemory, head, onProcesses, runsOf, sharedHead, violation, Word } from './ledger.js';
import { Pairs } from './pairs.js';
import { describePlan, planRound, POOLS } from './plan.js';
import { Round, WORK } from './round.js';

/** The watchdog, the unharmed pool's one and the actors' two. */
const LASTING_THREADS = 4;

const { seed, calls, deaths, patience, only, verbose } = readFlags();
const totals = { succeeded: 0, threw: 0, canceled: 0, closed: 0, crashed: 0, excepted: 0 };
const ends = { crashed: 0, outOfMemory: 0, terminated: 0, retired: 0 };
const countDeaths = () => ends.crashed + ends.outOfMemory + ends.terminated;
const countViolations = () => sharedHead.load(Word.Violations);
let ran = 0;
let threads = 0;
let doing = 'starting';

subscribe('offthread:thread:end', ({ reason, error }) => {
  const { code, signal } = error?.cause ?? {};
  ends[code === 'ERR_WORKER_OUT_OF_MEMORY' || signal === 'SIGABRT' ? 'outOfMemory' : reason]++;
});

function countThread(thread) {
  threads++;
  thread.once('exit', () => threads--);
}
process.on('worker', countThread);
subscribe('child_process', ({ process: child }) => countThread(child));

const watchdog = new Worker(new URL('./watchdog.js', import.meta.url), {
  workerData: { names: NAMES, patienceMs: patience * 1000 },
});
watchdog.unref();
const onEarlyExit = () => violation(undefined, `the process ended in ${doing}\n${describePending(NAMES)}`);
process.on('exit', onEarlyExit);

const pools = POOLS.map(createPool);
const system = new ActorSystem({ threads: 2, idleTimeout: 100 });
const pairs = new Pairs();
const mutex = hasSharedMemory ? new Mutex() : undefined;
const world = { never: new AbortController().signal, mutex, actors: system.bind(WORK), totals, pairs };
const readings = [];
const readingsWanted = Math.min(Math.max(Math.round(calls / 500_000), 3), 9);
const startedAt = performance.now();
head[Word.Next] = 1;

const transport = hasSharedMemory ? 'shared memory' : onProcesses ? 'pipes' : 'messages';
console.log(`seed ${seed}: ${calls} calls and ${deaths} deaths over ${transport}, on Node ${process.versions.node}`);
for (let number = 0; readings.length < readingsWanted && countViolations() === 0; number++) {
  await runRound(number);
  const share = Math.min(ran / calls, deaths ? countDeaths() / deaths : 1);
  if (share >= (readings.length + 1) / readingsWanted) await takeReading();
}
if (countViolations() > 0) console.error(`in ${doing}`);
announce('closing');
await Promise.all([...pools, system].map((executor) => executor.close()));
process.off('exit', onEarlyExit);
summarize();

function createPool(options) {
  if (!onProcesses) return new ThreadPool(options);
  const { threads: processes, ...rest } = options;
  // A process that dies prints why, which here is no news. The ledger counts a violation wherever it is printed.
  const stderr = {
    write: (text) =>
      process.stderr.write(
        String(text)
          .match(/^VIOLATION.*\n/gm)
          ?.join('') ?? '',
      ),
  };
  return new ProcessPool({ ...rest, processes, stderr });
}

function readFlags() {
  const defaults = {
    seed: Date.now() % 100_000,
    calls: hasSharedMemory ? 10_000_000 : 2_000_000,
    deaths: hasSharedMemory ? 1000 : 400,
    patience: 30,
  };
  const options = { only: { type: 'string' }, verbose: { type: 'boolean' } };
  for (const name in defaults) options[name] = { type: 'string' };
  try {
    const { values } = parseArgs({ options });
    for (const name in defaults) {
      values[name] = Number(values[name] ?? defaults[name]);
      const least = name === 'calls' || name === 'patience' ? 1 : 0;
      if (!Number.isInteger(values[name]) || values[name] < least || values[name] > 2e9) {
        throw new Error(`--${name} must be a whole number from ${least} to 2e9.`);
      }
    }
    const only = values.only?.split(',');
    if (only?.some((name) => !NAMES.includes(name))) throw new Error(`--only takes: ${NAMES.slice(1).join(', ')}.`);
    if (only && values.deaths > 0 && !only.some((name) => name in FAULTS)) {
      throw new Error('--only names no fault, so pass --deaths 0.');
    }
    return { ...values, only };
  } catch (error) {
    console.error(error.message);
    process.exit(2);
  }
}

function announce(what) {
  watchdog.postMessage((doing = what));
  if (verbose) console.log(`${elapsed()} s: ${what}`);
}

async function runRound(number) {
  const owed = (length) => Math.ceil(deaths * Math.min((ran + length) / calls, 1)) - countDeaths();
  const plan = planRound(seed, number, {
    longest: Math.min(calls / 8, hasSharedMemory ? 120_000 : 20_000),
    only,
    owed,
  });
  announce(`round ${number} of seed ${seed}: ${describePlan(plan)}`);
  await new Round(world, pools[plan.poolIndex] ?? createPool(plan.options), plan).run();
  for (let ticket = head[Word.First]; ticket < head[Word.Next]; ticket++) ran += runsOf(ticket);
}

/** Waits for the idle threads to retire first, so that readings are alike. */
async function takeReading() {
  announce('the wait for idle threads to retire');
  await Promise.all(Array.from({ length: 16 }, (_, key) => world.actors.Account.get(key).wake()));
  do await sleep(150);
  while (threads > LASTING_THREADS);
  const reading = readGauges(await pools[0].bind(WORK).heap(), world.never);
  readings.push(reading);
  console.log(`${elapsed()} s: ${list({ calls: ran, deaths: countDeaths(), ...reading })}`);
}

function summarize() {
  for (const { name, rise, isFlat } of readings.length === readingsWanted ? trends(readings) : []) {
    if (!isFlat) violation(undefined, `${name} rose by ${rise.toFixed(1)}`);
  }
  console.log(`calls that ran: ${ran}, in ${elapsed()} s`);
  console.log(`the main thread's tasks: ${list(totals)}`);
  console.log(`threads that ended: ${list(ends)}`);
  console.log(`pairs never reached, of ${pairs.total}: ${pairs.unreached.join(' ') || 'none'}`);
  console.log(`violations: ${countViolations()}`);
  process.exitCode = countViolations() > 0 ? 1 : 0;
}

function elapsed() {
  return ((performance.now() - startedAt) / 1000).toFixed(1);
}

function list(figures) {
  return Object.entries(figures)
    .map(([name, value]) => `${name} ${Math.round(value * 10) / 10}`)
    .join(', ');
}
