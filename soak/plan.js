// Decides, from the seed, what each round does.
import { RECYCLE_HEAP_MB } from './drawn.js';
import { FAULTS, FEATURES, needsSharedMemory } from './kinds.js';
import { hasSharedMemory, onProcesses } from './ledger.js';
import { Random } from './random.js';

const env = (index) => ({ SOAK_INDEX: index });
// Starting threads is most of a run's cost, so only some pools retire theirs quickly.
const FRAGILE = { env, grace: 20, idleTimeout: 1500, resourceLimits: { maxOldGenerationSizeMb: 32 } };

/** Pools that last the whole run, so that a leak in one adds up. The first is never harmed, for the same reason. */
export const POOLS = [
  { env, threads: 1, concurrency: 4, minThreads: 1, grace: Infinity },
  { threads: 1, ...FRAGILE, idleTimeout: 20 },
  { threads: 2, ...FRAGILE },
  { threads: 2, concurrency: 8, ...FRAGILE },
  { threads: 8, ...FRAGILE },
];

/** Options for a pool that lasts one round, and is closed in the middle of it. */
function briefPool(random, length) {
  const threads = random.pick([1, 2, 8]);
  return {
    ...FRAGILE,
    threads,
    concurrency: random.pick([1, 1, 3]),
    idleTimeout: threads < 8 ? random.pick([5, 200]) : FRAGILE.idleTimeout,
    recycleAfter: { calls: random.pick([undefined, length >> 2]), heapMb: RECYCLE_HEAP_MB },
  };
}

function canRun(name) {
  if (onProcesses) return !/^shared|handle|mutex/i.test(name);
  return hasSharedMemory || !needsSharedMemory(name);
}

/** `owed(length)` says how many deaths are due by the end of a round of that length. */
export function planRound(seed, number, { longest, only, owed }) {
  const random = new Random(seed * 100_003 + number);
  const isAllowed = (name) => (only?.includes(name) ?? true) && canRun(name);
  const allowed = (kinds) => Object.keys(kinds).filter(isAllowed);
  // A flood is nearly all plain calls, which is where the transport's races are. Any other round is dense in features.
  const isFlood = random.oneIn(2);
  const length = Math.max(
    20,
    Math.ceil((isFlood ? longest : Math.min(longest / 4, 1500)) * (0.25 + random.below(76) / 100)),
  );
  // Leaving features out lets the others meet more often.
  const rarity = random.pick([1, 2, 5]);
  const features = allowed(FEATURES).filter(() => random.oneIn(rarity));
  const calls = Array.from({ length }, () =>
    features.length > 0 && random.oneIn(isFlood ? 200 : 2) ? random.pick(features) : 'plain',
  );

  const isBrief = random.oneIn(isFlood ? 10 : 3);
  const poolIndex = isBrief ? -1 : random.below(POOLS.length);
  const closeAt = isBrief ? (length >> 1) + random.below(length >> 1) : Infinity;
  const isSafe = poolIndex === 0;
  const faults = isSafe ? [] : allowed(FAULTS);
  const drawnFaults = faults.filter((name) => name.startsWith('drawn'));
  // Half the time they come in a cluster, so that one death meets the recovery from another.
  const spread = random.pick([8, length]);
  const first = random.below(length - spread);
  for (let count = faults.length && Math.min(owed(length), 12); count > 0; count--) {
    calls[first + random.below(spread)] = random.pick(random.oneIn(2) && drawnFaults.length > 0 ? drawnFaults : faults);
  }
  if (isBrief && isAllowed('drawnRecycle')) calls[random.below(closeAt)] = 'drawnRecycle';
  if (isBrief && isAllowed('drawnClose')) calls[closeAt - 1] = 'drawnClose';
  return {
    random,
    features,
    calls,
    poolIndex,
    isSafe,
    options: POOLS[poolIndex] ?? briefPool(random, length),
    window: random.pick(isFlood ? [256, 4096, Infinity] : [1, 16, 256, Infinity]),
    closeAt,
    closeTimeout: random.pick([0, 5, Infinity]),
  };
}

export function describePlan({ options, calls, window, features, closeAt, closeTimeout }) {
  const { threads, concurrency = 1, recycleAfter } = options;
  const faults = calls.filter((name) => name in FAULTS);
  const close = closeAt < Infinity ? closeTimeout : undefined;
  const facts = { threads, concurrency, recycle: recycleAfter?.calls, calls: calls.length, window, close };
  const shown = Object.entries({ ...facts, features, faults }).filter(([, value]) => value !== undefined);
  return shown.map(([name, value]) => `${name}=${value}`).join(' ');
}
