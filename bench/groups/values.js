import { isDeepStrictEqual } from 'node:util';
import { callRate, verify } from '../lib/measure.js';
import { openPool } from '../lib/pools.js';
import { VALUES } from '../lib/values.js';

const PEERS = ['piscina', 'tinypool'];
/** What users do today to speed a pool up: both sides call `JSON.parse` and `JSON.stringify`. */
const BY_HAND = 'piscina with JSON';

async function openEcho(name) {
  if (name !== BY_HAND) return (await openPool(name)).echo;
  const { echoJson } = await openPool('piscina');
  return async (value) => JSON.parse(await echoJson(JSON.stringify(value)));
}

async function echoRate(name, make, seconds) {
  const [echo, value] = [await openEcho(name), await make()];
  // A full comparison takes longer than a call, so it is made before and after the timing.
  const compare = async () => verify(isDeepStrictEqual(structuredClone(await echo(value)), structuredClone(value)));
  await compare();
  const check = (result) => typeof result === typeof value && result.length === value.length;
  const rate = await callRate({ inFlight: 4, call: () => echo(value), check, isSlow: true }, seconds);
  await compare();
  return rate;
}

export default {
  order: 4,
  title: 'Values, echoed with four calls in flight',
  rows: Object.entries(VALUES).map(([id, { title, make, isJson }]) => {
    const peers = isJson ? [...PEERS, BY_HAND] : PEERS;
    const contender = (name) => [name, ({ seconds }) => echoRate(name, make, seconds)];
    const contenders = Object.fromEntries(['offthread', ...peers].map(contender));
    return {
      id,
      title,
      unit: 'calls/s',
      peers,
      target: { ratio: 1 },
      inMean: true,
      chart: id === 'rows-20k',
      contenders,
    };
  }),
};
