import type { PoolThread } from '../thread/pool-thread.js';
import { threadContextSlot } from '../transport/thread-context.js';
import { NestedCaller } from './nested-caller.js';

/** For the entry of a thread or child process: lets `ThreadPool.current` make calls into the pool that runs it. */
export function provideNestedCalls(): void {
  threadContextSlot().createCaller = (thread) => new NestedCaller(thread as PoolThread).caller;
}
