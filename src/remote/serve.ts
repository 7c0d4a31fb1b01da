import { checkFunction, checkInteger, checkOptions, show } from '../options.js';
import type { CloseOptions } from '../pool/options.js';
import { nameModule, type ModuleImport } from '../target/name-module.js';
import { ThreadPool } from '../thread-pool.js';
import { configureQueue } from './config.js';
import { QUEUE_OPTIONS, type QueueOptions } from './options.js';
import { QueueServer } from './server.js';

/** `debug` is a call that succeeded or was canceled, `warn` one that faulted, and `error` trouble with Redis. */
export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

export interface ServeOptions extends QueueOptions {
  /** The modules that callers may bind, by name. Each is given as to `ThreadPool.bind`. */
  modules: Readonly<Record<string, ModuleImport<unknown> | string | URL>>;
  /** Runs the calls, and stays yours to close. Default: a pool of the server's own, with a thread for each core. */
  pool?: ThreadPool | undefined;
  /** Milliseconds without a sign of life after which a server's calls go to another. Default 10 000. */
  lockDuration?: number | undefined;
  /** Milliseconds between looks for such calls. Default: half of `lockDuration`. */
  stalledInterval?: number | undefined;
  /** How many servers a call may outlive before it faults. Default 5. */
  maxStalledCount?: number | undefined;
  /** Gets one line for each event. No line holds a password. */
  log?: ((level: LogLevel, message: string) => void) | undefined;
}

/** Takes calls from a queue until it is closed, and keeps the process alive until then. */
export interface Server extends AsyncDisposable {
  /** Takes no more calls, and finishes those that run. At the timeout they are stopped and go back to the queue. */
  close(options?: CloseOptions): Promise<void>;
}

const KNOWN = 'modules pool lockDuration stalledInterval maxStalledCount log';
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/**
 * Runs calls that a `RemoteExecutor` has queued. Resolves once the modules have loaded and Redis has answered.
 * Whoever can write to that Redis can call every function that the modules export.
 *
 * @example
 * const modules = { primes: () => import('./primes.js') };
 * const server = await serve({ connection: 'redis://localhost:6379', queue: 'math', modules });
 * process.once('SIGTERM', () => server.close());
 */
export async function serve(options: ServeOptions): Promise<Server> {
  checkOptions('serve', options, [...QUEUE_OPTIONS, ...KNOWN.split(' ')]);
  const { pool, lockDuration = 10_000, maxStalledCount = 5, log = () => {} } = options;
  checkInteger('lockDuration', lockDuration, 1, LONGEST_TIMER_MS);
  const { stalledInterval = Math.ceil(lockDuration / 2) } = options;
  if (pool !== undefined && (typeof pool?.bind !== 'function' || typeof pool.threads !== 'number')) {
    throw new TypeError(`pool must be a ThreadPool, but is ${show(pool)}.`);
  }
  const config = {
    ...configureQueue(options),
    modules: checkModules(options.modules),
    lockDuration,
    stalledInterval: checkInteger('stalledInterval', stalledInterval, 1, LONGEST_TIMER_MS),
    maxStalledCount: checkInteger('maxStalledCount', maxStalledCount, 0),
    log: checkFunction('log', log),
  };
  const server = new QueueServer(config, pool ?? new ThreadPool(), pool === undefined);
  await server.start();
  return { close: (limits) => server.close(limits), [Symbol.asyncDispose]: () => server.close() };
}

function checkModules(modules: ServeOptions['modules']): Map<string, string> {
  const entries = typeof modules === 'object' && modules && !Array.isArray(modules) ? Object.entries(modules) : [];
  if (entries.length === 0) {
    throw new TypeError("modules must name at least one: { primes: () => import('./primes.js') }.");
  }
  const specifiers = new Map<string, string>();
  for (const [name, module] of entries) {
    try {
      specifiers.set(name, nameModule(module));
    } catch (cause) {
      throw new TypeError(`modules.${name} must name a module. ${(cause as Error).message}`, { cause });
    }
  }
  return specifiers;
}
