import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { coldRate, cpuTime, load, verify, warmUp } from '../lib/measure.js';
import { PEERS, POOLS, onPools, openPool } from '../lib/pools.js';
import { adding, stepsFor, working } from '../lib/workloads.js';

const firstResult = (name) => async () => {
  const start = performance.now();
  const pool = await openPool(name);
  verify((await pool.add(2, 3)) === 5);
  const ms = performance.now() - start;
  return { 'first-result': ms, 'first-result-any': ms };
};

async function residentMemory(pool) {
  // Long enough that each thread must have run some.
  await Promise.all(Array.from({ length: 16 }, (_, seed) => pool.compute(seed, 10_000_000)));
  await sleep(200);
  return process.memoryUsage.rss() / 2 ** 20;
}

/** Calls of 0.1 ms that arrive on a timer. The figure includes the call's own 100 µs, and the timer's. */
const cpuAtRate = (rate) =>
  async function (pool, { seconds, prepared }) {
    const { call, check } = working(pool, 'compute', prepared);
    const trickle = (calls) =>
      new Promise((resolve, reject) => {
        const tasks = [];
        const timer = setInterval(() => {
          const index = tasks.length;
          if (tasks.push(call(index).then((got) => verify(check(got, index)))) < calls) return;
          clearInterval(timer);
          Promise.all(tasks).then(resolve, reject);
        }, 1000 / rate);
      });
    await warmUp({ call, check, inFlight: 8 });
    await trickle(rate / 4);
    const calls = Math.ceil(rate * seconds);
    return (await cpuTime(() => trickle(calls))).cpu / calls;
  };

const cpuRow = (rate) => ({
  id: `cpu-at-${rate}`,
  title: `CPU for each 0.1 ms call, at ${rate.toLocaleString('en-US')} calls a second`,
  unit: 'µs',
  peers: PEERS,
  target: { ratio: 1 },
  prepare: () => stepsFor(100),
  contenders: onPools(POOLS, cpuAtRate(rate)),
});

async function pageBundleSize() {
  const root = fileURLToPath(new URL('../..', import.meta.url));
  const [{ build }, { gzipSync }] = await Promise.all([import('esbuild'), import('node:zlib')]);
  const stdin = { contents: "export { ThreadPool } from 'offthread';", resolveDir: root };
  const { outputFiles } = await build({ stdin, bundle: true, minify: true, format: 'esm', write: false });
  return gzipSync(outputFiles[0].contents, { level: 9 }).length / 1000;
}

/** One process gives both figures: first a trickle of calls, then none. */
async function quietCpu(pool, { seconds }) {
  await warmUp(adding(pool));
  await sleep(100);
  const calls = Math.ceil(100 * seconds);
  const trickle = await cpuTime(async () => {
    for (let index = 0; index < calls; index++) {
      const [sum] = await Promise.all([pool.add(index, 1), sleep(10)]);
      verify(sum === index + 1);
    }
  });
  const idle = await cpuTime(() => sleep(1000 * seconds));
  return { idle: (100 * idle.cpu) / idle.elapsed, trickle: trickle.cpu / calls };
}

async function loopDelay(pool, { seconds }) {
  await warmUp(adding(pool));
  const delays = [];
  let last = performance.now();
  const tick = () => {
    const now = performance.now();
    delays.push(Math.max(0, now - last - 1));
    last = now;
  };
  setInterval(tick, 1);
  await load(adding(pool), seconds);
  // A timer that was starved to the end has yet to be counted.
  tick();
  delays.sort((a, b) => a - b);
  return { 'loop-delay': delays[Math.floor(delays.length * 0.99)], 'loop-delay-worst': delays.at(-1) };
}

export default {
  order: 30,
  title: 'Costs',
  rows: [
    {
      id: 'first-result',
      title: 'From import to the first result, against piscina and tinypool',
      unit: 'ms',
      peers: ['piscina', 'tinypool'],
      target: { ratio: 1 },
      aim: { ratio: 0.9, of: 'bare postMessage' },
      also: [{ id: 'first-result-any', title: 'The same, against all four pools', unit: 'ms', peers: PEERS }],
      rounds: (usual) => 3 * usual,
      contenders: Object.fromEntries([...POOLS, 'bare postMessage'].map((name) => [name, firstResult(name)])),
    },
    {
      id: 'resident',
      title: 'Resident memory with two warm threads',
      unit: 'MB',
      peers: ['piscina', 'tinypool'],
      target: { ratio: 1 },
      contenders: onPools(POOLS, residentMemory),
    },
    cpuRow(100),
    cpuRow(1000),
    {
      id: 'page-bundle',
      title: "A page's bundle with ThreadPool alone, minified and gzipped",
      unit: 'KB',
      target: { under: 25 },
      rounds: () => 1,
      contenders: { offthread: pageBundleSize },
    },
    {
      id: 'cold-add',
      title: "add(a, b), 256 in flight, in a process's first second",
      unit: 'calls/s',
      peers: PEERS,
      contenders: onPools(POOLS, (pool) => coldRate(adding(pool))),
    },
    {
      id: 'idle',
      title: 'CPU when idle',
      unit: '% of a core',
      target: { under: 1 },
      also: [{ id: 'trickle', title: 'CPU for a call at 100 calls a second', unit: 'µs', peers: PEERS }],
      contenders: onPools(POOLS, quietCpu),
    },
    {
      id: 'loop-delay',
      title: "The caller's event-loop delay under load, p99",
      unit: 'ms',
      target: { under: 10 },
      also: [{ id: 'loop-delay-worst', title: "The caller's event-loop delay under load, worst", unit: 'ms' }],
      contenders: onPools(POOLS, loopDelay),
    },
  ],
};
