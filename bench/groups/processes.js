import { isDeepStrictEqual } from 'node:util';
import { callRate, verify } from '../lib/measure.js';
import { openProcesses, PROCESS_PEERS } from '../lib/process-pools.js';
import { VALUES } from '../lib/values.js';
import { adding } from '../lib/workloads.js';

function row(id, title, ratio, measure, { peers = PROCESS_PEERS, ...more } = {}) {
  const contenders = Object.fromEntries(
    ['offthread', ...peers].map((name) => [name, (context) => measure(name, context)]),
  );
  return { id, title, unit: 'calls/s', peers, target: ratio && { ratio }, contenders, ...more };
}

const addRate =
  (inFlight) =>
  async (name, { seconds }) =>
    callRate(adding(await openProcesses(name), inFlight), seconds);

const echoRate =
  (make) =>
  async (name, { seconds }) => {
    const [{ echo }, value] = [await openProcesses(name), make()];
    verify(isDeepStrictEqual(structuredClone(await echo(value)), structuredClone(value)));
    const check = (result) => result.length === value.length;
    return callRate({ inFlight: 4, call: () => echo(value), check, isSlow: true }, seconds);
  };

async function firstResult(name) {
  const start = performance.now();
  verify((await (await openProcesses(name)).add(2, 3)) === 5);
  return performance.now() - start;
}

export default {
  order: 35,
  title: 'Child processes',
  rows: [
    row('process-add', 'add(a, b), 256 in flight', 3, addRate()),
    row('process-one', 'add(a, b), one at a time', undefined, addRate(1)),
    row('process-rows', '20,000 rows, echoed', 1, echoRate(VALUES['rows-20k'].make)),
    row(
      'process-buffer',
      'A 1 MB Buffer, echoed',
      1,
      echoRate(() => Buffer.alloc(2 ** 20, 'offthread')),
      // JSON does not give a Buffer back.
      { peers: PROCESS_PEERS.filter((name) => !name.endsWith('JSON')) },
    ),
    row('process-first', 'From import to the first result', 1, firstResult, {
      unit: 'ms',
      rounds: (usual) => 3 * usual,
    }),
  ],
};
