import { setTimeout as sleep } from 'node:timers/promises';
import { liveBytes, verify, warmUp } from '../lib/measure.js';
import { bindOffthread } from '../lib/pools.js';
import { adding } from '../lib/workloads.js';

const queueing = (count) => async () => {
  const pool = await bindOffthread('offthread');
  await warmUp(adding(pool));

  // Both threads are held, so that every call really waits in the queue.
  const gate = new Int32Array(new SharedArrayBuffer(8));
  const holds = [pool.hold(gate), pool.hold(gate)];
  while (Atomics.load(gate, 1) < 2) await sleep(1);

  const { add } = pool;
  const tasks = new Array(count).fill(null);
  const before = liveBytes();
  let start = performance.now();
  for (let index = 0; index < count; index++) tasks[index] = add(index, 7);
  const queueingMs = performance.now() - start;
  const bytes = liveBytes() - before;

  start = performance.now();
  Atomics.store(gate, 0, 1);
  Atomics.notify(gate, 0);
  await Promise.all(holds);
  for (let index = 0; index < count; index++) verify((await tasks[index]) === index + 7);
  return { 'queue-time': ((queueingMs + performance.now() - start) * 1000) / count, 'queue-memory': bytes / count };
};

export default {
  order: 40,
  title: 'Costs',
  rows: [
    {
      id: 'queue-time',
      title: '1,000,000 queued calls: time for each',
      unit: 'µs',
      // Quadratic growth would give 0.1.
      peers: ['offthread, 100,000 calls'],
      target: { ratio: 0.5 },
      also: [
        { id: 'queue-memory', title: '1,000,000 queued calls: memory for each', unit: 'bytes', target: { under: 500 } },
      ],
      contenders: { offthread: queueing(1_000_000), 'offthread, 100,000 calls': queueing(100_000) },
    },
  ],
};
