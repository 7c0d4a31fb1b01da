import { Worker } from 'node:worker_threads';
import { batchRate, callRate, verify } from '../lib/measure.js';
import { bindOffthread, openComlink, threadFile } from '../lib/pools.js';
import { adding } from '../lib/workloads.js';

const CALLBACKS = 2_000;
const ITEMS = 50_000;
const POLLS = 5_000_000;

const double = (n) => n * 2;
const isItem = (item, index) => item.id === index && item.value === index * 2;

function callbackRate(remote, callback, seconds) {
  const batch = async () => verify((await remote.sumOfCallbacks(CALLBACKS, callback)) === CALLBACKS * (CALLBACKS - 1));
  return batchRate(batch, CALLBACKS, seconds);
}

async function readItems(pool, count) {
  let index = 0;
  for await (const item of pool.items(count)) verify(isItem(item, index++));
  verify(index === count);
}

function receiveItems(worker) {
  return new Promise((resolve) => {
    let index = 0;
    worker.removeAllListeners('message').on('message', (item) => {
      verify(isItem(item, index++));
      if (index === ITEMS) resolve();
    });
    worker.postMessage(ITEMS);
  });
}

async function pollingCost() {
  const pool = await bindOffthread('offthread');
  // The loop that is timed must be one that an abort really ends.
  verify((await pool.poll(AbortSignal.timeout(300), Infinity)).polls > 0);
  const { polls, ms } = await pool.poll(new AbortController().signal, POLLS);
  verify(polls === POLLS);
  return (ms * 1e6) / polls;
}

async function plainCallsAfterFeatures({ seconds }) {
  const { ref } = await import('../lib/offthread.js');
  const pool = await bindOffthread('offthread');
  for (let index = 0; index < 200; index++) {
    const box = ref(index);
    await Promise.all([
      pool.increment(box),
      pool.poll(new AbortController().signal, 1),
      pool.sumOfCallbacks(1, double),
      pool.add.with({ timeout: 60_000, priority: 1 })(1, 2),
      readItems(pool, 2),
    ]);
    verify(box.value === index + 1 && pool.add(1, 2).resultSync() === 3);
  }
  return callRate(adding(pool), seconds);
}

/** Before Node 24, any use of `AsyncLocalStorage` slows every promise on its thread, so this is shown apart. */
async function callsWithContext({ seconds }) {
  const { AsyncLocal } = await import('../lib/offthread.js');
  const pool = await bindOffthread('offthread');
  return new AsyncLocal('request').run('id-1', () => callRate(adding(pool), seconds));
}

export default {
  order: 60,
  title: 'Features',
  rows: [
    {
      id: 'plain-after',
      title: 'add(a, b) once signals, callbacks, refs, streams and blocking have been used',
      unit: 'calls/s',
      peers: ['offthread, nothing else used'],
      target: { ratio: 0.9 },
      needs: ['ThreadPool', 'AsyncLocal', 'ref'],
      contenders: {
        offthread: plainCallsAfterFeatures,
        'offthread, nothing else used': async ({ seconds }) =>
          callRate(adding(await bindOffthread('offthread')), seconds),
        'offthread, with an AsyncLocal': callsWithContext,
      },
    },
    {
      id: 'callback',
      title: 'A callback round trip',
      unit: 'calls/s',
      peers: ['comlink'],
      target: { ratio: 3 },
      contenders: {
        offthread: async ({ seconds }) => callbackRate(await bindOffthread('offthread'), double, seconds),
        async comlink({ seconds }) {
          const { proxy } = await import('comlink/dist/esm/comlink.mjs');
          return callbackRate(await openComlink(), proxy(double), seconds);
        },
      },
    },
    {
      id: 'stream',
      title: 'A stream of small objects from a generator',
      unit: 'items/s',
      peers: ['bare postMessage'],
      target: { ratio: 10 },
      contenders: {
        async offthread({ seconds }) {
          const pool = await bindOffthread('offthread');
          return batchRate(() => readItems(pool, ITEMS), ITEMS, seconds);
        },
        'bare postMessage'({ seconds }) {
          const worker = new Worker(threadFile('bare-items'));
          return batchRate(() => receiveItems(worker), ITEMS, seconds);
        },
      },
    },
    {
      id: 'signal',
      title: 'Polling signal.aborted',
      unit: 'ns',
      target: { under: 20 },
      contenders: { offthread: pollingCost },
    },
  ],
};
