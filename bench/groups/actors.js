import { IN_FLIGHT, callRate, liveBytes, verify } from '../lib/measure.js';
import { openComlink, threadFile } from '../lib/pools.js';

const ACTORS = 64;
const MANY = 100_000;

async function openCounters() {
  const { ActorSystem } = await import('../lib/offthread.js');
  return new ActorSystem({ threads: 2 }).bind(threadFile('counter')).Counter;
}

/** Each counter must answer 1, 2, 3… in the order of its calls. */
function counting(counters) {
  const counts = new Int32Array(ACTORS);
  return {
    call: (index) => counters[index % ACTORS].add(1),
    check: (count, index) => count === ++counts[index % ACTORS],
  };
}

async function bytesPerActor() {
  const Counter = await openCounters();
  const probes = new Map();
  for (let index = 0; index < ACTORS; index++) {
    const probe = Counter.get(`probe-${index}`);
    probes.set(await probe.threadId(), probe);
  }
  verify(probes.size === 2, 'Reaching both threads');
  const bytesOnAllThreads = async () => {
    let bytes = liveBytes();
    for (const probe of probes.values()) bytes += await probe.liveBytes();
    return bytes;
  };
  const callEach = async (expected) => {
    let next = 0;
    const lane = async () => {
      while (next < MANY) verify((await Counter.get(`key-${next++}`).add(1)) === expected);
    };
    await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
  };

  const before = await bytesOnAllThreads();
  await callEach(1);
  const after = await bytesOnAllThreads();
  // They all still count from 1, so none had been dropped when the memory was read.
  await callEach(2);
  return (after - before) / MANY;
}

export default {
  order: 90,
  title: 'Parallel and actors',
  rows: [
    {
      id: 'actor-calls',
      title: 'Calls to 64 actors, 256 in flight',
      unit: 'calls/s',
      peers: ['comlink'],
      target: { ratio: 5 },
      needs: ['ActorSystem'],
      contenders: {
        async offthread({ seconds }) {
          const Counter = await openCounters();
          return callRate(counting(Array.from({ length: ACTORS }, (_, key) => Counter.get(`key-${key}`))), seconds);
        },
        async comlink({ seconds }) {
          const threads = [await openComlink(), await openComlink()];
          const counters = Array.from({ length: ACTORS }, (_, key) => threads[key % 2].counters[key]);
          return callRate(counting(counters), seconds);
        },
      },
    },
    {
      id: 'actor-memory',
      title: '100,000 live actors: memory for each',
      unit: 'bytes',
      target: { under: 1000 },
      needs: ['ActorSystem'],
      rounds: () => 1,
      contenders: { offthread: bytesPerActor },
    },
  ],
};
