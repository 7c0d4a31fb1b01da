import { fileURLToPath } from 'node:url';
import { batchRate, verify } from '../lib/measure.js';
import { bindOffthread, threadFile } from '../lib/pools.js';
import { calibrateHash } from '../lib/workloads.js';
import { hash } from '../threads/hash.js';

const CALLS = 1_000;
const LEAVES = 256;

function blockingRate(addSync, seconds) {
  const batch = () => {
    for (let index = 0; index < CALLS; index++) verify(addSync(index, 7) === index + 7);
  };
  return batchRate(batch, CALLS, seconds);
}

const forkJoinOn =
  (threads) =>
  async ({ seconds, prepared: { blocksPerMs } }) => {
    const { forkJoin } = await bindOffthread('offthread-aware', threads);
    const sum = LEAVES * hash(0, blocksPerMs);
    return batchRate(async () => verify((await forkJoin(LEAVES, blocksPerMs)) === sum), LEAVES, seconds);
  };

export default {
  order: 70,
  title: 'Features',
  rows: [
    {
      id: 'blocking',
      title: 'A blocking call',
      unit: 'calls/s',
      peers: ['synckit'],
      target: { ratio: 3 },
      contenders: {
        async offthread({ seconds }) {
          const { add } = await bindOffthread('offthread');
          return blockingRate((a, b) => add(a, b).resultSync(), seconds);
        },
        async synckit({ seconds }) {
          const { createSyncFn } = await import('synckit');
          return blockingRate(createSyncFn(fileURLToPath(threadFile('synckit'))), seconds);
        },
      },
    },
    {
      id: 'fork-join',
      title: 'Recursive fork/join with 1 ms leaves',
      unit: 'leaves/s',
      peers: ['offthread, one thread'],
      target: { ratio: 1.7 },
      prepare: calibrateHash,
      contenders: { offthread: forkJoinOn(2), 'offthread, one thread': forkJoinOn(1) },
    },
  ],
};
