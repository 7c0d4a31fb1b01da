import { phaseOf } from '../transport/queue-writer.js';
import { Phase } from '../transport/segment.js';
import { AT_WORK, CallState } from './call-state.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import { homeOf, Keys, type Key } from './keys.js';
import { byAge, PinnedQueue } from './pinned-queue.js';
import { isFullOfWaitingCalls } from './stall.js';
import type { Supervisor, ThreadObserver } from './supervisor.js';
import { Stage, type ThreadHandle } from './thread-handle.js';

/** The result of a broadcast's call whose thread was taken away by `resize` first. */
export const SKIPPED = /* @__PURE__ */ Symbol();

/**
 * Runs keyed calls and broadcasts, from a queue for each pool index. One rule keeps their order when a thread is
 * replaced: a queue gets a thread only once no other can start any of its calls.
 */
export class Pinning implements ThreadObserver {
  readonly keys = new Keys();
  /** Whether a queue waits for an earlier thread to start or give back a call. It polls: a start sends no frame. */
  isWaiting = false;
  /** By pool index. */
  readonly #queues: PinnedQueue[] = [];
  readonly #caller: Caller;
  readonly #supervisor: Supervisor;

  constructor(caller: Caller, supervisor: Supervisor) {
    this.#caller = caller;
    this.#supervisor = supervisor;
    supervisor.observers.push(this);
  }

  queueAt(poolIndex: number): PinnedQueue {
    return (this.#queues[poolIndex] ??= new PinnedQueue(this.#caller));
  }

  /** How many calls are behind the first `count` of their queue, and so of no use to any other thread. */
  countBehind(count: number): number {
    return this.#queues.reduce((sum, { pending }) => sum + Math.max(0, pending - count), 0);
  }

  onQueued({ handle }: PinnedQueue): void {
    if (handle) this.#caller.delivery.offerTo(handle.link);
    else this.onChange();
  }

  /** Spreads the keys over the new number of threads. One with a call in progress stays while its thread does. */
  onResize(): void {
    this.#spread(this.#queues.flat());
  }

  /** A `setup` that has thrown would most likely throw again. */
  onEnded(handle: ThreadHandle): void {
    const queue = this.#queues[handle.poolIndex];
    if (queue && handle.hookFailure && !handle.wasReady) fail(queue, () => handle.explainEnd());
  }

  onChange(): void {
    this.isWaiting = false;
    this.#queues.forEach((queue, poolIndex) => {
      if (queue.handle && queue.handle.stage >= Stage.Released) this.#takeAway(queue, queue.handle);
      if (!queue.handle && queue.pending > 0) this.#findThread(queue, poolIndex);
    });
  }

  #takeAway(queue: PinnedQueue, { isTearingDown, stage }: ThreadHandle): void {
    queue.handle = undefined;
    if (isTearingDown || stage === Stage.Gone) return;
    // It may claim for a moment longer, so the calls go to segments that it has not been told of.
    const calls = queue.withdraw();
    queue.writer.shrink();
    for (const call of calls) queue.adopt(call);
  }

  #findThread(queue: PinnedQueue, poolIndex: number): void {
    const supervisor = this.#supervisor;
    const { delivery, scheduler, settings } = this.#caller;
    if (queue.writer.claimed().some(isAboutToStart)) return void (this.isWaiting = true);
    if (!queue.writer.firstQueued()) return;
    const handle = supervisor.holding(poolIndex);
    if (poolIndex >= settings.threads) this.#spread([queue]);
    else if (handle) {
      queue.handle = handle;
      delivery.pin(handle.link, queue.writer.segments);
      delivery.offerTo(handle.link);
    } else if (!scheduler.paused && !supervisor.startAt(poolIndex) && supervisor.startFailure) {
      fail(queue, supervisor.startFailure);
    }
  }

  #spread(queues: PinnedQueue[]): void {
    const { threads } = this.#caller.settings;
    const staying = keysInProgress(queues);
    const mayMove = (key: Key): boolean => !staying.has(key) && queues.includes(this.queueAt(key.poolIndex));
    // Only calls that leave their queue are withdrawn: a thread would pass any other in the moment that it was away.
    const calls = queues.flatMap((queue) => {
      const poolIndex = this.#queues.indexOf(queue);
      return queue.withdraw(({ extras }) =>
        extras?.key ? mayMove(extras.key) && homeOf(extras.key, threads) !== poolIndex : poolIndex >= threads,
      );
    });
    // A thread may have claimed a call meanwhile.
    for (const key of keysInProgress(queues)) staying.add(key);
    this.keys.spread(threads, mayMove);
    const skipped: Call[] = [];
    for (const call of calls.sort(byAge)) {
      const { key } = call.extend();
      if (key) this.queueAt(key.poolIndex).adopt(call);
      else skipped.push(call);
    }
    for (const call of skipped) if (call.is(AT_WORK)) call.transitionToEnded('succeeded', SKIPPED);
    this.#queues.forEach(({ handle }) => handle && this.#caller.delivery.offerTo(handle.link));
    this.onChange();
  }
}

function keysInProgress(queues: PinnedQueue[]): Set<Key | undefined> {
  const isInProgress = (call: Call): boolean => call.is(AT_WORK) && !call.extras?.stream;
  const held = queues.flatMap(({ handle, writer }) => writer.claimed().filter(handle ? isInProgress : isAboutToStart));
  return new Set(held.map(({ extras }) => extras?.key));
}

function isAboutToStart(call: Call): boolean {
  return call.state === CallState.Pending && phaseOf(call) === Phase.Claimed;
}

function fail(queue: PinnedQueue, error: () => unknown): void {
  for (const call of queue.withdraw()) if (call.is(AT_WORK)) call.transitionToEnded('faulted', error());
}

/** Whether the call is queued for a thread that cannot take it until the caller answers a callback. */
export function isBehindCallbacks(call: Call, caller: Caller): boolean {
  const handle = call.extras?.queue?.handle;
  return handle !== undefined && call.isQueued && isFullOfWaitingCalls(handle, caller);
}

/** For a call that `isBehindCallbacks`: starts the first call with its key in a slot that waits, and returns that. */
export function borrowSlot(call: Call, caller: Caller): Call | undefined {
  const { key, queue } = call.extend();
  const { link } = queue?.handle as ThreadHandle;
  const first = (key && queue?.queued().find(({ extras }) => extras?.key === key)) ?? call;
  return caller.delivery.assign(first, link) ? first : undefined;
}
