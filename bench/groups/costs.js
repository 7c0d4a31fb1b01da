import { setTimeout as sleep } from 'node:timers/promises';
import { coldRate, cpuTime, load, verify, warmUp } from '../lib/measure.js';
import { PEERS, POOLS, onPools, openPool } from '../lib/pools.js';
import { adding } from '../lib/workloads.js';

const firstResult = (name) => async () => {
  const start = performance.now();
  const pool = await openPool(name);
  verify((await pool.add(2, 3)) === 5);
  return performance.now() - start;
};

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
      title: 'From import to the first result',
      unit: 'ms',
      peers: PEERS,
      target: { ratio: 0.95 },
      aim: { ratio: 1.05 },
      rounds: (usual) => 3 * usual,
      contenders: Object.fromEntries([...POOLS, 'bare postMessage'].map((name) => [name, firstResult(name)])),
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
