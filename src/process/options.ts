import { NotSupportedError } from '../errors.js';
import { checkInteger, checkOptions } from '../options.js';
import { configurePool, POOL_OPTIONS, type PoolConfig, type ThreadPoolOptions } from '../pool/options.js';
import { MOST_THREADS } from '../wire/messages.js';
import { processLauncher } from './launcher.js';

export interface ProcessPoolOptions extends Omit<ThreadPoolOptions, 'threads' | 'worker' | 'resourceLimits'> {
  /** The most processes; they start on demand. Default: the usable cores, within a container's quota. */
  processes?: number | undefined;
  /** Processes that start at once and never retire. Default 0. `minThreads` is another name for it. */
  minProcesses?: number | undefined;
  /** Limits on each process's heap. */
  resourceLimits?: { maxOldGenerationSizeMb?: number; maxYoungGenerationSizeMb?: number } | undefined;
  /** A file that calls `expose`, for each process to load first. */
  worker?: URL | undefined;
}

export function configureProcessPool(options: ProcessPoolOptions): PoolConfig {
  const shared = POOL_OPTIONS.split(' ').filter((name) => name !== 'threads');
  checkOptions('ProcessPool', options, ['processes', 'minProcesses', ...shared]);
  const { processes, minProcesses = options.minThreads ?? 0, ...rest } = options;
  checkInteger('minProcesses', minProcesses, 0, MOST_THREADS);
  if (processes !== undefined && checkInteger('processes', processes, 1, MOST_THREADS) < minProcesses) {
    throw new RangeError(`minProcesses is ${minProcesses}, but processes is only ${processes}.`);
  }
  if (typeof options.worker === 'function') {
    throw new NotSupportedError("A ProcessPool starts its own processes. Let worker be the entry's URL.");
  }
  const config = configurePool({ ...rest, threads: processes, minThreads: minProcesses }, true);
  const { threadOptions, settings } = config;
  if (typeof threadOptions.env === 'symbol') {
    throw new NotSupportedError(
      'Processes cannot share one environment. Leave out env: SHARE_ENV, and each gets a copy.',
    );
  }
  for (const name of ['stackSizeMb', 'codeRangeSizeMb'] as const) {
    if (threadOptions.resourceLimits?.[name] === undefined) continue;
    throw new NotSupportedError(`resourceLimits.${name} applies only to threads. Give Node's own flags in execArgv.`);
  }
  // With one core nothing spins, and no spin could see what is in a pipe.
  return { ...config, settings: { ...settings, cores: 1 }, launcher: processLauncher(threadOptions) };
}
