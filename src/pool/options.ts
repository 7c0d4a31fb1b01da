import { checkDuration, checkFunction, checkInteger, checkNumber, checkOptions, show } from '../options.js';
import {
  checkMemoryOption,
  checkThreadOptions,
  usableCores,
  type Environment,
  type OutputSink,
  type ResourceLimits,
  type ThreadOptions,
  type WorkerLike,
} from '../platform/index.js';
import { nameModule, type ModuleImport } from '../target/name-module.js';
import { threadContextSlot } from '../transport/thread-context.js';
import { Encoder } from '../wire/index.js';
import { MOST_THREADS, type ThreadSettings } from '../wire/messages.js';
import { threadLauncher, type Launcher } from './launcher.js';

export interface ThreadPoolOptions {
  /** The most threads; they start on demand. Default: the usable cores, within a container's quota. */
  threads?: number | undefined;
  /** Threads that start at once and never retire. Default 0. */
  minThreads?: number | undefined;
  /** Milliseconds after which an idle thread above the minimum retires. Default 30 000. */
  idleTimeout?: number | undefined;
  /** Async calls in flight on one thread. Default 1. */
  concurrency?: number | undefined;
  /** How many calls may wait for a thread; past it a call faults with `QueueFullError`. Default 1 000 000. */
  maxQueue?: number | undefined;
  /** Milliseconds that canceled work may go on before its thread is replaced. Default 1 000. */
  grace?: number | undefined;
  /** A module whose `setup()` and `teardown()` exports run once on each thread. */
  setup?: ModuleImport<unknown> | string | URL | undefined;
  /** What each thread's `setup` is called with. They are copied when the pool is made. */
  setupArgs?: readonly unknown[] | undefined;
  /** Variables to lay over `process.env`, a function from a thread's index to those, or Node's `SHARE_ENV`. */
  env?: Environment | ((index: number) => Environment) | symbol | undefined;
  /** Node's options for the threads. Default: this thread's. */
  execArgv?: readonly string[] | undefined;
  /** The threads' `process.argv.slice(2)`. Default: this thread's. */
  argv?: readonly string[] | undefined;
  /** A `Writable` that gets what the threads print, in place of `process.stdout`. The pool never ends it. */
  stdout?: OutputSink | undefined;
  /** The same for `process.stderr`. */
  stderr?: OutputSink | undefined;
  resourceLimits?: ResourceLimits | undefined;
  /** Replaces a thread, between calls, once it has run this many calls or holds this much memory. */
  recycleAfter?: { calls?: number; heapMb?: number } | undefined;
  /** Starts a worker whose entry calls `expose`, for bundlers and browsers. On a server, that entry's URL will do. */
  worker?: ((() => WorkerLike) | URL) | undefined;
}

export interface CloseOptions {
  /** Milliseconds after which calls that are left are canceled. */
  timeout?: number | undefined;
}

export interface PoolConfig {
  readonly settings: ThreadSettings;
  readonly minThreads: number;
  readonly threadOptions: ThreadOptions;
  readonly launcher: Launcher;
  /** Whether a thread's successor starts only once it is gone and its calls are queued again, as an actor's must. */
  readonly isExclusive?: boolean;
}

const DEEPEST_POOL = 4;
const LIMITS = ['maxOldGenerationSizeMb', 'maxYoungGenerationSizeMb', 'codeRangeSizeMb', 'stackSizeMb'];
export const POOL_OPTIONS =
  'threads minThreads idleTimeout concurrency maxQueue grace setup setupArgs env execArgv argv stdout stderr resourceLimits recycleAfter worker';

export function configurePool(options: ThreadPoolOptions, isProcess = false): PoolConfig {
  checkOptions('ThreadPool', options, POOL_OPTIONS.split(' '));
  const cores = usableCores();
  const { minThreads = 0, idleTimeout = 30_000, concurrency = 1, maxQueue = 1_000_000, grace = 1000 } = options;
  checkInteger('minThreads', minThreads, 0, MOST_THREADS);
  const { threads = Math.min(Math.max(cores, minThreads), MOST_THREADS), recycleAfter = {} } = options;
  const { setup, setupArgs, resourceLimits, env, execArgv, argv, stdout, stderr } = options;
  const workerEntry = (options.worker as URL | undefined)?.href;
  const worker = workerEntry === undefined ? (options.worker as ThreadOptions['worker']) : undefined;

  checkInteger('threads', threads, 1, MOST_THREADS);
  if (minThreads > threads) throw new RangeError(`minThreads is ${minThreads}, but threads is only ${threads}.`);
  checkOptions('recycleAfter', recycleAfter, ['calls', 'heapMb']);
  const { calls = Infinity, heapMb = Infinity } = recycleAfter;
  if (worker !== undefined) checkFunction('worker', worker);
  if (heapMb !== Infinity) checkMemoryOption('recycleAfter.heapMb');
  if (resourceLimits !== undefined) {
    checkMemoryOption('resourceLimits');
    checkOptions('resourceLimits', resourceLimits, LIMITS);
    for (const [name, megabytes] of Object.entries(resourceLimits)) {
      if (megabytes !== undefined) checkNumber(`resourceLimits.${name}`, megabytes, 0);
    }
  }
  const threadOptions = checkThreadOptions({
    resourceLimits,
    worker,
    workerEntry,
    grace,
    env,
    execArgv,
    argv,
    stdout,
    stderr,
  });
  if (setupArgs !== undefined && setup === undefined) throw new TypeError('setupArgs needs the setup option.');
  return {
    minThreads,
    threadOptions,
    launcher: threadLauncher(threadOptions),
    settings: {
      threads,
      cores,
      depth: nextDepth(),
      concurrency: checkInteger('concurrency', concurrency, 1),
      maxQueue: checkInteger('maxQueue', maxQueue, 0),
      grace: checkDuration('grace', grace),
      idleTimeout: checkDuration('idleTimeout', idleTimeout),
      setup: setup === undefined ? undefined : checkSetup(setup),
      setupArgs: setupArgs === undefined ? undefined : encodeSetupArgs(setupArgs, isProcess),
      isProcess,
      recycleCalls: checkInteger('recycleAfter.calls', calls, 1),
      recycleHeapMb: checkNumber('recycleAfter.heapMb', heapMb, 1),
    },
  };
}

function nextDepth(): number {
  const depth = (threadContextSlot().context?.settings.depth ?? 0) + 1;
  if (depth <= DEEPEST_POOL) return depth;
  throw new RangeError(
    `Pools on pool threads are more than ${DEEPEST_POOL} deep. If a module calls itself as it loads, each thread does ` +
      'so again: move that call to another file, or make it only if isMainThread.',
  );
}

function checkSetup(setup: ModuleImport<unknown> | string | URL): string {
  try {
    return nameModule(setup);
  } catch (error) {
    throw new TypeError(`setup must name a module. ${(error as Error).message}`, { cause: error });
  }
}

function encodeSetupArgs(args: readonly unknown[], toProcess: boolean): ThreadSettings['setupArgs'] {
  if (!Array.isArray(args)) throw new TypeError(`setupArgs must be an array, but is ${show(args)}.`);
  const encoder = Encoder.take();
  try {
    encoder.toProcess = toProcess;
    encoder.value(args, 'setupArgs');
    if (encoder.moves) throw new TypeError('setupArgs go to every thread, so none can be moved with transfer().');
    return { bytes: encoder.bytes.slice(0, encoder.length), items: encoder.items };
  } finally {
    encoder.release();
  }
}

export function checkCloseOptions(options: CloseOptions): number {
  checkOptions('close()', options, ['timeout']);
  return checkDuration('timeout', options.timeout ?? Infinity);
}
