import { callRate } from '../lib/measure.js';
import { bindOffthread } from '../lib/pools.js';
import { adding } from '../lib/workloads.js';

const KEYS = Array.from({ length: 100 }, (_, index) => `src/file-${index}.ts`);

async function rateOf(wrap, seconds) {
  const { add } = await bindOffthread('offthread');
  return callRate(adding({ add: wrap(add) }), seconds);
}

export default {
  order: 11,
  title: 'Keys',
  rows: [
    {
      id: 'keyed',
      title: 'add.with({ key })(a, b) over 100 keys, 256 in flight',
      unit: 'calls/s',
      peers: [],
      target: { ratio: 0.5, of: 'plain calls' },
      contenders: {
        offthread: ({ seconds }) => rateOf((add) => (a, b) => add.with({ key: KEYS[a % KEYS.length] })(a, b), seconds),
        'plain calls': ({ seconds }) => rateOf((add) => add, seconds),
      },
    },
  ],
};
