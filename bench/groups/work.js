import { batchRate, callRate } from '../lib/measure.js';
import { PEERS, POOLS, onPools } from '../lib/pools.js';
import { onBareThreads, stepsFor, working } from '../lib/workloads.js';
import * as work from '../threads/hash.js';

/** `perBatch` calls take the bare threads about 50 ms. */
function contenders(name, perBatch) {
  const noPool = { [name]: work[name] };
  return {
    ...onPools(POOLS, (pool, { seconds, prepared }) => callRate(working(pool, name, prepared), seconds)),
    'one thread alone': ({ seconds, prepared }) => callRate(working(noPool, name, prepared), seconds),
    'bare threads': ({ seconds, prepared }) =>
      batchRate(onBareThreads(Array(perBatch).fill(prepared), name), perBatch, seconds),
  };
}

const computing = (id, label, microseconds, goals) => ({
  id,
  title: `Computing for ${label}, 8 in flight`,
  unit: 'calls/s',
  peers: PEERS,
  target: { ratio: 1 },
  aim: { ratio: 0.95, of: 'bare threads' },
  ...goals,
  prepare: () => stepsFor(microseconds),
  contenders: contenders('compute', 100_000 / microseconds),
});

export default {
  order: 15,
  title: 'Calls that do some work',
  rows: [
    computing('compute-10us', '10 µs', 10, { target: { ratio: 2 }, aim: { ratio: 1, of: 'one thread alone' } }),
    computing('compute-100us', '100 µs', 100),
    computing('compute-500us', '500 µs', 500),
    computing('compute-2ms', '2 ms', 2000),
    {
      id: 'chained-hashes',
      title: '1,000 chained SHA-256 hashes a call, 8 in flight',
      unit: 'calls/s',
      peers: PEERS,
      target: { ratio: 0.97 },
      prepare: () => 1000,
      contenders: contenders('chain', 50),
    },
  ],
};
