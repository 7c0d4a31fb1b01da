import { callRate, coldRate } from '../lib/measure.js';
import { PEERS, POOLS, POOLS_AND_BOUNDS, onPools } from '../lib/pools.js';

const SIZE = 2 ** 20;
const IN_FLIGHT = 4;

/** Each call's number goes at both ends and in the middle, so a stale or cut buffer is noticed. */
const MARKS = [0, SIZE / 2, SIZE - 1];

function echoingBuffers(send, reusesResult) {
  const free = Array.from({ length: IN_FLIGHT }, () => Buffer.alloc(SIZE, 1));
  const sent = new Map();
  return {
    inFlight: IN_FLIGHT,
    call(index) {
      const bytes = free.pop();
      for (const at of MARKS) bytes[at] = index & 255;
      sent.set(index, bytes);
      return send(bytes);
    },
    check(result, index) {
      // Some pools give back a Uint8Array, and some the ArrayBuffer.
      const bytes = ArrayBuffer.isView(result)
        ? Buffer.from(result.buffer, result.byteOffset, result.byteLength)
        : Buffer.from(result);
      const original = sent.get(index);
      sent.delete(index);
      free.push(reusesResult ? bytes : original);
      const isMoved = original.length === 0;
      return isMoved === reusesResult && bytes.length === SIZE && MARKS.every((at) => bytes[at] === (index & 255));
    },
  };
}

const row = (id, title, workload) => ({
  id,
  title,
  unit: 'calls/s',
  peers: PEERS,
  target: { ratio: 0.95 },
  aim: { ratio: 1.05 },
  needs: ['ThreadPool', 'transfer'],
  contenders: onPools(POOLS_AND_BOUNDS, (pool, { seconds }) => callRate(workload(pool), seconds)),
});

export default {
  order: 20,
  title: 'Calls',
  rows: [
    row('copy', 'A 1 MB Buffer echoed by copy', (pool) => echoingBuffers(pool.echo, false)),
    row('transfer', 'A 1 MB Buffer echoed by transfer', (pool) => echoingBuffers(pool.move, true)),
    {
      id: 'cold-transfer',
      title: "The same, in a process's first second",
      unit: 'calls/s',
      peers: PEERS,
      contenders: onPools(POOLS, (pool) => coldRate(echoingBuffers(pool.move, true))),
    },
  ],
};
