// Each file in bench/pools/ exports `open(threads)`, which gives `add`, `echo`, `hash`, `chain`, `compute` and `move` on that pool.

export const PEERS = ['piscina', 'tinypool', 'poolifier', 'workerpool'];
export const POOLS = ['offthread', ...PEERS];
export const POOLS_AND_BOUNDS = [...POOLS, 'piscina tuned', 'bare postMessage'];

/** Loads only the pool that is asked for, so that a process holds no other. */
export async function openPool(name, threads = 2) {
  return (await import(`../pools/${name.toLowerCase().replace(' ', '-')}.js`)).open(threads);
}

/** Contenders that run `measure(pool, context)` on each named pool. */
export function onPools(names, measure, threads) {
  const contender = (name) => async (context) => measure(await openPool(name, threads), context);
  return Object.fromEntries(names.map((name) => [name, contender(name)]));
}

export const threadFile = (name) => new URL(`../threads/${name}.js`, import.meta.url);

/** Binds a file in bench/threads/ to a new offthread pool. */
export async function bindOffthread(name, threads = 2) {
  const { ThreadPool } = await import('./offthread.js');
  return new ThreadPool({ threads }).bind(threadFile(name));
}

export async function openComlink() {
  const { Worker } = await import('node:worker_threads');
  const { wrap } = await import('comlink/dist/esm/comlink.mjs');
  const { default: endpoint } = await import('comlink/dist/esm/node-adapter.mjs');
  return wrap(endpoint(new Worker(threadFile('comlink'))));
}
