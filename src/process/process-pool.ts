import type { CallerHost } from '../pool/caller-host.js';
import { PoolOwner } from '../pool/pool-owner.js';
import { ThreadPool } from '../thread-pool.js';
import { configureProcessPool, type ProcessPoolOptions } from './options.js';
import { PollGuard } from './poll-guard.js';

/**
 * A pool of child processes, with `ThreadPool`'s methods. It survives a native crash, stops a call that is stuck in
 * native code, and allows `process.chdir` and add-ons that refuse threads. No child outlives this process.
 *
 * @example
 * await using pool = new ProcessPool({ processes: 4 });
 * const images = pool.bind(() => import('./images.js'));
 * await images.resize('in.png', 'out.png');
 */
export class ProcessPool extends ThreadPool {
  constructor(options: ProcessPoolOptions = {}) {
    const owner = new PoolOwner(configureProcessPool(options));
    const guard = new PollGuard(owner);
    (owner as CallerHost).onPoll = (call) => guard.onPoll(call);
    super(owner as never);
  }

  /** The most processes that the pool runs. */
  get processes(): number {
    return this.threads;
  }
}
