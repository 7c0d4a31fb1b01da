import { batchRate, callRate } from '../lib/measure.js';
import { PEERS, POOLS_AND_BOUNDS, onPools } from '../lib/pools.js';
import { adding, calibrateHash, hashing, onBareThreads } from '../lib/workloads.js';

const echoingObjects = (pool) => ({
  call: (id) => pool.echo({ id, name: 'sensor', active: true, position: { x: id + 0.5, y: -id }, tags: ['a', 'b'] }),
  check: ({ id, name, active, position, tags }, index) =>
    id === index &&
    name === 'sensor' &&
    active === true &&
    position.x === index + 0.5 &&
    position.y === -index &&
    tags.length === 2 &&
    tags[0] === 'a' &&
    tags[1] === 'b',
});

const echoingStrings = (filler) => (pool) => {
  // Decoded from bytes, so that each is a flat string, as one read from a socket is.
  const strings = Array.from({ length: 64 }, (_, index) => Buffer.from(`${index} `.padEnd(1024, filler)).toString());
  return { call: (index) => pool.echo(strings[index & 63]), check: (got, index) => got === strings[index & 63] };
};

const rateOf = (workload) =>
  onPools(POOLS_AND_BOUNDS, (pool, { seconds, prepared }) => callRate(workload(pool, prepared), seconds));

const row = (id, title, target, aim, workload) => ({
  id,
  title,
  unit: 'calls/s',
  peers: PEERS,
  target: { ratio: target },
  aim: { ratio: aim },
  chart: true,
  contenders: rateOf(workload),
});

export default {
  order: 10,
  title: 'Calls',
  rows: [
    row('add', 'add(a, b), 256 in flight', 10, 20, (pool) => adding(pool)),
    row('object', 'A small nested object echoed, 256 in flight', 4, 8, echoingObjects),
    row('ascii', 'A 1 KB ASCII string echoed, 256 in flight', 3, 8, echoingStrings('plain text, ')),
    row('unicode', 'A 1 KB non-ASCII string echoed, 256 in flight', 3, 8, echoingStrings('déjà 線程 поток ')),
    row('round-trip', 'One round trip at a time', 4, 10, (pool) => adding(pool, 1)),
    {
      id: 'hash',
      title: '1 ms of hashing a call, 256 in flight',
      unit: 'calls/s',
      peers: PEERS,
      target: { ratio: 0.95 },
      aim: { ratio: 0.95, of: 'bare threads' },
      chart: true,
      prepare: calibrateHash,
      contenders: {
        ...rateOf(hashing),
        'bare threads': ({ seconds, prepared }) =>
          batchRate(onBareThreads(Array(500).fill(prepared.blocksPerMs)), 500, seconds),
      },
    },
  ],
};
