import { callRate } from '../lib/measure.js';
import { PEERS, POOLS, onPools } from '../lib/pools.js';
import { adding, calibrateHash, hashing } from '../lib/workloads.js';

const THREADS = 8;

const row = (id, title, workload) => ({
  id,
  title: `${THREADS} threads: ${title}`,
  unit: 'calls/s',
  peers: PEERS,
  target: { ratio: 0.95 },
  prepare: calibrateHash,
  contenders: onPools(
    POOLS,
    async (pool, { seconds, prepared }) => {
      // Slow calls make every pool start all its threads before the timing does.
      await Promise.all(Array.from({ length: 2 * THREADS }, () => pool.hash(0, 20 * prepared.blocksPerMs)));
      return callRate(workload(pool, prepared), seconds);
    },
    THREADS,
  ),
});

export default {
  order: 50,
  title: 'More threads than cores',
  rows: [
    row('crowded-add', 'add(a, b), 256 in flight', (pool) => adding(pool)),
    row('crowded-hash', '1 ms of hashing a call', hashing),
  ],
};
