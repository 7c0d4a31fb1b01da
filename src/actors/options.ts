import { checkDuration, checkInteger, checkOptions } from '../options.js';
import { perThread, usableCores, type ResourceLimits, type WorkerLike } from '../platform/index.js';
import { configurePool, type PoolConfig } from '../pool/options.js';
import { getPump } from '../transport/pump.js';
import type { ShardSettings } from './protocol.js';

export interface ActorSystemOptions {
  /** How many threads the actors are spread over; each starts on first use. Default: the usable cores. */
  threads?: number | undefined;
  /** Milliseconds without a call after which an actor is deactivated and its state dropped. Default: never. */
  idleTimeout?: number | undefined;
  /** How many calls may wait for one actor; past it a call faults with `QueueFullError`. Default 1 000 000. */
  maxMailbox?: number | undefined;
  /** How many actors may live on one thread; past it a first call faults with `QueueFullError`. Default 1 000 000. */
  maxActors?: number | undefined;
  /** Milliseconds that a canceled call may go on before its thread, with all its actors, is replaced. Default: never. */
  grace?: number | undefined;
  resourceLimits?: ResourceLimits | undefined;
  /** Starts a worker whose entry calls `expose`. As a pool's `worker` option. */
  worker?: ((() => WorkerLike) | URL) | undefined;
}

export interface ShardConfig extends PoolConfig {
  readonly settings: ShardSettings;
  /** Whether a thread is replaced when a canceled call outruns its grace. */
  readonly isStrict: boolean;
}

const KNOWN = 'threads idleTimeout maxMailbox maxActors grace resourceLimits worker';
const MOST_THREADS = 512;
const MILLION = 1_000_000;
/** A `Map` holds no more. */
const MOST_ACTORS = 2 ** 24;

export function configureShards(options: ActorSystemOptions): ShardConfig {
  checkOptions('ActorSystem', options, KNOWN.split(' '));
  const { threads = Math.min(usableCores(), MOST_THREADS), idleTimeout = Infinity, grace = Infinity } = options;
  const { maxMailbox = MILLION, maxActors = MILLION, resourceLimits, worker } = options;
  checkInteger('threads', threads, 1, MOST_THREADS);
  checkDuration('idleTimeout', idleTimeout);
  checkInteger('maxMailbox', maxMailbox, 1);
  checkInteger('maxActors', maxActors, 1, MOST_ACTORS);
  const isStrict = checkDuration('grace', grace) < Infinity;
  const pool = configurePool({
    threads: 1,
    concurrency: Infinity,
    idleTimeout: Infinity,
    grace: isStrict ? grace : undefined,
    resourceLimits,
    worker,
  });
  const owner = getPump().identity;
  // The random part tells threads apart that have not been given their identities; a test may have stubbed it.
  const id = `${owner}.${++perThread('actors.ids', () => ({ last: 0 })).last}.${Math.random().toString(36).slice(2)}`;
  const address = {
    id,
    owner,
    shards: threads,
    maxPending: Math.max(maxMailbox + 1, MILLION),
    grace: pool.settings.grace,
  };
  const actors = { address, shard: 0, idleTimeout, maxMailbox, maxActors };
  return { ...pool, isStrict, settings: { ...pool.settings, actors } };
}
