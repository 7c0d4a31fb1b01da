// Each file in bench/groups/ default-exports `{ order, title, rows }`, and is found without being listed anywhere.
//
// A row is:
//   id, title, unit    a unit that ends in "/s" is better when higher, any other when lower
//   contenders         name → async ({ seconds, prepared }) => number; each call gets a process of its own.
//                      The one named "offthread" is judged. It must throw if a result is wrong.
//   peers              the contenders whose best is the base of the ratio
//   target, aim        { ratio, of? } (at least so many times better) or { under } (in the row's unit)
//   also               more figures ({ id, title, unit, peers, target }) from the same run; contenders then return
//                      an object of numbers by id
//   needs              names that offthread must export
//   unavailable()      gives a reason where the row cannot run here
//   prepare()          runs once; every contender gets its JSON result, so all do the same work
//   rounds(usual)      another number of rounds
//   inMean             true to count the row in its group's geometric mean
//   chart              true to draw the row in docs/benchmarks.svg
import { readdirSync } from 'node:fs';

const directory = new URL('../groups/', import.meta.url);

export async function loadGroup(id) {
  return { id, ...(await import(new URL(`${id}.js`, directory).href)).default };
}

export async function loadGroups() {
  const ids = readdirSync(directory).flatMap((file) => (file.endsWith('.js') ? [file.slice(0, -3)] : []));
  return (await Promise.all(ids.map(loadGroup))).sort((a, b) => a.order - b.order);
}

export async function whyUnavailable({ needs = ['ThreadPool'], unavailable }) {
  const library = await import('./offthread.js');
  const missing = needs.find((name) => !(name in library));
  return missing ? `offthread does not export ${missing}` : unavailable?.();
}
