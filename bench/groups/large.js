import { callRate, verify } from '../lib/measure.js';
import { bindOffthread, onPools, threadFile } from '../lib/pools.js';
import { makeRow, VALUES } from '../lib/values.js';

const ROWS = 300_000;

/** The longest gap between turns of the event loop while a result arrives: in all, and with collections taken out. */
async function longestStall(makeRows) {
  const collections = [];
  new PerformanceObserver((list) => collections.push(...list.getEntries())).observe({ entryTypes: ['gc'] });
  await makeRows(1000);
  const turns = [performance.now()];
  const timer = setInterval(() => turns.push(performance.now()), 1);
  verify((await makeRows(ROWS)).at(-1).id === ROWS - 1);
  turns.push(performance.now());
  clearInterval(timer);
  // The observer hears of the last collections a turn later.
  await new Promise((resolve) => setTimeout(resolve, 20));
  const gaps = turns.slice(1).map((end, index) => {
    const start = turns[index];
    const inside = collections.filter(({ startTime }) => startTime >= start && startTime < end);
    return [end - start, inside.reduce((rest, { duration }) => rest - duration, end - start)];
  });
  return { stall: Math.max(...gaps.map(([all]) => all)), 'stall-no-gc': Math.max(...gaps.map(([, rest]) => rest)) };
}

function peakMemory(id, title, make) {
  const measure = async ({ echo }) => {
    const value = make();
    verify((await echo(value)).length === value.length);
    return process.resourceUsage().maxRSS / 1024;
  };
  const contenders = onPools(['offthread', 'piscina'], measure);
  return { id, title, unit: 'MB', peers: ['piscina'], target: { ratio: 1 }, contenders };
}

async function lookUpRate(wrap, seconds) {
  const [{ scoreOf }, rows] = [await bindOffthread('large'), wrap(VALUES['rows-20k'].make())];
  const check = (score, index) => score === rows[index % rows.length].score;
  return callRate({ inFlight: 4, call: (index) => scoreOf(rows, index % rows.length), check, isSlow: true }, seconds);
}

export default {
  order: 23,
  title: 'Large values',
  rows: [
    {
      id: 'stall',
      title: "The caller's longest stall while a result of 300,000 rows arrives",
      unit: 'ms',
      peers: ['piscina'],
      target: { ratio: 10 },
      also: [
        {
          id: 'stall-no-gc',
          title: 'The same, garbage collection aside',
          unit: 'ms',
          peers: ['piscina'],
          aim: { under: 16 },
        },
      ],
      contenders: {
        offthread: async () => longestStall((await bindOffthread('large')).makeRows),
        async piscina() {
          const { default: Piscina } = await import('piscina');
          const pool = new Piscina({ filename: threadFile('large').href, minThreads: 2, maxThreads: 2 });
          return longestStall((length) => pool.run(length, { name: 'makeRows' }));
        },
      },
    },
    peakMemory('peak-bytes', 'Peak memory of a process that echoes a 100 MB Buffer', () => Buffer.alloc(1e8, 1)),
    peakMemory('peak-text', 'The same for 100 MB of text', () => Buffer.alloc(1e8, 'a').toString()),
    peakMemory('peak-rows', 'The same for 200,000 rows', () => Array.from({ length: 200_000 }, (_, id) => makeRow(id))),
    {
      id: 'constant',
      title: 'A look-up in 20,000 rows that go with every call as a constant()',
      unit: 'calls/s',
      peers: ['a copy'],
      target: { ratio: 100 },
      needs: ['ThreadPool', 'constant'],
      contenders: {
        offthread: async ({ seconds }) => lookUpRate((await import('../lib/offthread.js')).constant, seconds),
        'a copy': ({ seconds }) => lookUpRate((rows) => rows, seconds),
      },
    },
  ],
};
