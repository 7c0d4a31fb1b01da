import { batchRate, callRate, liveBytes, verify } from '../lib/measure.js';
import { bindOffthread, openPool } from '../lib/pools.js';
import { adding, calibrateHash, digestCheck, onBareThreads } from '../lib/workloads.js';

const needs = ['ThreadPool', 'Parallel'];
const open = async () => ({ ...(await import('../lib/offthread.js')), pool: await bindOffthread('offthread') });

async function mapTinyItems({ seconds }) {
  const { Parallel, pool } = await open();
  const items = Array.from({ length: 1_000_000 }, (_, index) => index);
  const batch = async () => {
    const results = await Parallel.map(items, pool.double);
    verify(results.length === items.length && results.every((result, index) => result === index * 2));
  };
  return batchRate(batch, items.length, seconds);
}

/** Sixteen sizes from 0.1 to 10 ms, evenly spread on a log scale, in a fixed jumbled order. */
function unevenSizes({ blocksPerMs }) {
  let state = 1;
  return Array.from({ length: 400 }, () => {
    state = (state * 48_271) % 2_147_483_647;
    return Math.ceil(blocksPerMs * 0.1 * 100 ** ((state % 16) / 15));
  });
}

async function mapUnevenItems({ seconds, prepared }) {
  const { Parallel, pool } = await open();
  const sizes = unevenSizes(prepared);
  const check = digestCheck(sizes);
  return batchRate(async () => check(await Parallel.map(sizes, pool.hashBlocks)), sizes.length, seconds);
}

function* upTo(count) {
  for (let index = 0; index < count; index++) yield index;
}

const streamMemory = (count) => async () => {
  const { Parallel, pool } = await open();
  let index = 0;
  let peak = 0;
  for await (const result of Parallel.stream(upTo(count), pool.double, { ordered: true })) {
    verify(result === 2 * index++);
    if (index % (count / 10) === 1) peak = Math.max(peak, liveBytes());
  }
  verify(index === count);
  return peak / 2 ** 20;
};

export default {
  order: 80,
  title: 'Parallel and actors',
  rows: [
    {
      id: 'map-tiny',
      title: 'Parallel.map over 1,000,000 tiny items',
      unit: 'items/s',
      peers: ['piscina'],
      target: { ratio: 50 },
      needs,
      contenders: {
        offthread: mapTinyItems,
        piscina: async ({ seconds }) => callRate(adding(await openPool('piscina')), seconds),
      },
    },
    {
      id: 'map-uneven',
      title: 'Parallel.map over items of 0.1 to 10 ms',
      unit: 'items/s',
      peers: ['bare threads'],
      target: { ratio: 0.9 },
      needs,
      prepare: calibrateHash,
      contenders: {
        offthread: mapUnevenItems,
        'bare threads'({ seconds, prepared }) {
          const sizes = unevenSizes(prepared);
          return batchRate(onBareThreads(sizes), sizes.length, seconds);
        },
      },
    },
    {
      id: 'stream-memory',
      title: 'Parallel.stream over 2,000,000 items: peak memory',
      unit: 'MB',
      peers: ['offthread, 200,000 items'],
      target: { ratio: 0.8 },
      needs,
      contenders: { offthread: streamMemory(2_000_000), 'offthread, 200,000 items': streamMemory(200_000) },
    },
  ],
};
