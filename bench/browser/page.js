import { wrap } from 'comlink';
import { ThreadPool } from '../../dist/browser/index.js';

const WARM_UP_SECONDS = 1;

const startWorker = (name) => new Worker(`/${name}-worker.js`, { type: 'module' });

/** Comlink makes a proxy at each property access, so its functions are taken once. */
function startComlink() {
  const { add, echo } = wrap(startWorker('comlink'));
  return { add, echo };
}

/** Each gives the modules that calls take turns on. */
const CONTENDERS = {
  offthread: () => [new ThreadPool({ threads: 2, worker: () => startWorker('offthread') }).bind('work')],
  comlink: () => [startComlink()],
  'comlink, two workers': () => [startComlink(), startComlink()],
};

const WORKLOADS = {
  add: { call: (work, index) => work.add(index, 1), check: (got, index) => got === index + 1 },
  object: {
    call: (work, id) =>
      work.echo({ id, name: 'sensor', active: true, position: { x: id + 0.5, y: -id }, tags: ['a', 'b'] }),
    check: (got, id) => got.id === id && got.name === 'sensor' && got.position.x === id + 0.5 && got.tags[1] === 'b',
  },
};

/** Keeps `inFlight` calls going for `seconds`, checks each result, and gives calls a second. */
async function load(modules, { call, check }, inFlight, seconds) {
  const start = performance.now();
  let made = 0;
  let isOver = false;
  const lane = async () => {
    while (!isOver) {
      const index = made++;
      if (!check(await call(modules[index % modules.length], index), index)) throw new Error('A wrong result.');
      if ((index & 31) === 0 && performance.now() - start >= seconds * 1000) isOver = true;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
  return made / ((performance.now() - start) / 1000);
}

export async function measure({ contender, workload, inFlight, seconds }) {
  const modules = CONTENDERS[contender]();
  const run = (duration) => load(modules, WORKLOADS[workload], inFlight, duration);
  // The first calls wait for workers to start, and a new browser is busy with itself for a while.
  await run(0);
  await run(WARM_UP_SECONDS);
  return run(seconds);
}
