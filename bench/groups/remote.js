import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { hasRedis, RedisServer, startNode } from '../../scripts/lib/redis-server.js';
import { load, verify } from '../lib/measure.js';
import { adding, calibrateHash } from '../lib/workloads.js';
import { hash } from '../threads/hash.js';

const QUEUE = 'bench';
const SERVING = /Serving/;
/** Two processes and a thread must each compile their hot paths. */
const WARM_UP_CALLS = 4000;
/** A round trip through Redis is slow, so a short run would mostly measure filling and draining the queue. */
const LEAST_SECONDS = 2;

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const unavailable = () => (hasRedis() ? undefined : 'redis-server is not on the PATH');

async function withRedis(seconds, measure) {
  const redis = await new RedisServer().start();
  // Ends this process in a way that ends its children too, before the harness would kill it.
  setTimeout(() => assert.fail('The run stalled.'), (55 + 5 * seconds) * 1000).unref();
  try {
    return await measure(redis.url);
  } finally {
    await redis.remove();
  }
}

/** `servers` processes of one thread each. They end with this one. */
async function openOffthread(url, servers, concurrency) {
  const { RemoteExecutor } = await import('../../dist/remote.js');
  const args = [pathOf('../../dist/cli.js'), 'serve', '--redis', url, '--queue', QUEUE, '--threads', '1'];
  args.push('--module', `work=${pathOf('../threads/offthread.js')}`, '--concurrency', String(concurrency));
  await Promise.all(Array.from({ length: servers }, () => startNode(args).printed(SERVING)));
  return new RemoteExecutor({ connection: url, queue: QUEUE }).bind('work');
}

async function openBullmq(url, concurrency, wait) {
  const { Queue, QueueEvents } = await import('bullmq');
  await startNode([pathOf('../threads/remote-bullmq.js'), url, QUEUE, String(concurrency)]).printed(SERVING);
  const queue = new Queue(QUEUE, { connection: { url } });
  // By default it skips the events that come before its first read.
  const events = new QueueEvents(QUEUE, { connection: { url }, lastEventId: '0' });
  for (const emitter of [queue, events]) emitter.setMaxListeners(0).on('error', () => {});
  await events.waitUntilReady();
  return { add: wait(queue, events) };
}

/** As BullMQ's guide has it. The jobs must be kept, or the wait can hang. */
const untilFinished = (queue, events) => async (a, b) => (await queue.add('add', { a, b })).waitUntilFinished(events);

/** The least that returns results: one listener, and no care for a lost event. */
function byEvents(queue, events) {
  const waiting = new Map();
  let made = 0;
  events.on('completed', ({ jobId, returnvalue }) => (waiting.get(jobId)(returnvalue), waiting.delete(jobId)));
  return (a, b) =>
    new Promise((resolve, reject) => {
      const jobId = `call-${made++}`;
      waiting.set(jobId, resolve);
      queue.add('add', { a, b }, { jobId, removeOnComplete: true }).catch(reject);
    });
}

/** Gives a function that reads the processor time that Redis has used, in seconds. */
async function redisClock(url) {
  const { Redis } = await import('ioredis');
  const client = new Redis(url).on('error', () => {});
  return async () => {
    const info = await client.info('cpu');
    return ['sys', 'user'].reduce((sum, kind) => sum + Number(info.match(`used_cpu_${kind}:(.*)`)[1]), 0);
  };
}

const instantCalls =
  (id, open) =>
  ({ seconds }) =>
    withRedis(seconds, async (url) => {
      const redisSeconds = await redisClock(url);
      const { call, check } = adding(await open(url));
      let calls = 0;
      const work = { call: (index) => (calls++, call(index)), check };
      while (calls < WARM_UP_CALLS) await load(work, 0.25);
      calls = 0;
      const before = await redisSeconds();
      const rate = await load(work, Math.max(seconds, LEAST_SECONDS));
      return { [id]: rate, [`${id}-redis`]: (((await redisSeconds()) - before) * 1e6) / calls };
    });

const instantRow = (id, concurrency, ratio) => ({
  id,
  title: `add(a, b) through Redis, a server running ${concurrency} at a time`,
  unit: 'calls/s',
  peers: ['BullMQ, waitUntilFinished', 'BullMQ, events'],
  target: { ratio },
  also: [{ id: `${id}-redis`, title: "The same: Redis's processor time for a call", unit: 'µs' }],
  unavailable,
  contenders: {
    offthread: instantCalls(id, (url) => openOffthread(url, 1, concurrency)),
    'BullMQ, waitUntilFinished': instantCalls(id, (url) => openBullmq(url, concurrency, untilFinished)),
    'BullMQ, events': instantCalls(id, (url) => openBullmq(url, concurrency, byEvents)),
  },
});

const slowCalls =
  (servers) =>
  ({ seconds, prepared }) =>
    withRedis(seconds, async (url) => {
      const work = await openOffthread(url, servers, 1);
      const blocks = 20 * prepared.blocksPerMs;
      const digest = hash(0, blocks);
      const rateOf = async (count) => {
        const start = performance.now();
        const digests = await Promise.all(Array.from({ length: count }, () => work.hash(0, blocks)));
        verify(digests.every((each) => each === digest));
        return count / ((performance.now() - start) / 1000);
      };
      await rateOf(20 * servers);
      return rateOf(Math.ceil(50 * Math.max(seconds, LEAST_SECONDS)) * servers);
    });

/** Too long to be taken ahead, and on one slot, so that each call costs Redis an exchange of its own. */
const unbatchedCalls = ({ seconds, prepared }) =>
  withRedis(seconds, async (url) => {
    const [work, redisSeconds] = await Promise.all([openOffthread(url, 1, 1), redisClock(url)]);
    const blocks = Math.ceil(prepared.blocksPerMs);
    const digest = hash(0, blocks);
    let calls = 0;
    const hashing = { call: () => (calls++, work.hash(0, blocks)), check: (each) => each === digest };
    await load(hashing, 0.5);
    calls = 0;
    const before = await redisSeconds();
    await load(hashing, Math.max(seconds, LEAST_SECONDS));
    return (((await redisSeconds()) - before) * 1e6) / calls;
  });

export default {
  order: 90,
  title: 'Other machines',
  rows: [
    instantRow('remote-add', 32, 1),
    instantRow('remote-add-one', 1, 0.75),
    {
      id: 'remote-unbatched-redis',
      title: "Redis's processor time for a call of 1 ms, which is not batched",
      unit: 'µs',
      unavailable,
      prepare: calibrateHash,
      contenders: { offthread: unbatchedCalls },
    },
    {
      id: 'remote-scale',
      title: '20 ms of hashing a call, on two one-thread servers',
      unit: 'calls/s',
      peers: ['offthread, one server'],
      target: { ratio: 1.7 },
      unavailable,
      prepare: calibrateHash,
      contenders: { offthread: slowCalls(2), 'offthread, one server': slowCalls(1) },
    },
  ],
};
