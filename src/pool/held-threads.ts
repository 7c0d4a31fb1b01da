// Finds threads that are held by code which belongs to no call, such as a timer's callback that loops for ever.
import { emitWarning, now } from '../platform/index.js';
import { LONGEST_DRAIN_MS } from '../platform/limits.js';
import { Group } from '../transport/scheduler-state.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import type { Supervisor } from './supervisor.js';
import type { ThreadHandle } from './thread-handle.js';

const CHECK_MS = 500;
const SHORTEST_SILENCE_MS = 2000;
/** For when giving up on a thread costs more: it may be loading a module, or ending it may cut a long timer short. */
export const LONG_SILENCE_MS = 10_000;

/** A probe that a thread has yet to answer. */
interface Silence {
  /** How many probes the thread had answered before this one. */
  readonly answers: number;
  /** How long calls have waited for it. Counted in checks, so that a pause of this thread does not count. */
  ms: number;
}

export function describeHold(ms: number): string {
  return `a timer or listener that an earlier call left has held the thread for ${ms / 1000} s`;
}

/** Probes each thread while there are calls. One that has started none of them and does not answer is held. */
export class HeldThreads {
  readonly #caller: Caller;
  readonly #supervisor: Supervisor;
  readonly #silences = new WeakMap<ThreadHandle, Silence>();
  #nextCheck = now() + CHECK_MS;

  constructor(caller: Caller, supervisor: Supervisor) {
    this.#caller = caller;
    this.#supervisor = supervisor;
  }

  /** Comes every so often. Replaces the threads that calls have waited for in vain. */
  replace(): void {
    const caller = this.#caller;
    const supervisor = this.#supervisor;
    const limit = Math.min(Math.max(caller.settings.grace, SHORTEST_SILENCE_MS), LONGEST_DRAIN_MS);
    for (const [handle, ms] of this.find(limit)) {
      const reason = describeHold(ms);
      const { threadIndex } = handle;
      emitWarning(`A thread is replaced, because ${reason} while calls waited.`);
      // A call that was sent to a thread can go to another only once that thread is gone. Two threads of an actor
      // system must not hold the same actor.
      if (caller.held(threadIndex).length > 0 || caller.settings.actors) {
        supervisor.terminate(handle, reason);
        continue;
      }
      // The timer may yet return, and the thread then ends in good order.
      supervisor.release(handle);
      caller.pump.timers.start(LONG_SILENCE_MS, () => {
        if (caller.held(threadIndex).length === 0) supervisor.terminateIfStuck(handle, reason);
      });
    }
  }

  /** Comes every so often. Returns the threads that have kept calls waiting for `limitMs`, and for how long. */
  find(limitMs: number): [ThreadHandle, number][] {
    const found: [ThreadHandle, number][] = [];
    if (now() < this.#nextCheck) return found;
    this.#nextCheck = now() + CHECK_MS;
    this.#caller.poll();
    for (const handle of this.#supervisor.counted) {
      if (!handle.wasReady) continue;
      const silence = this.#silences.get(handle);
      if (silence?.answers !== handle.probeAnswers) {
        this.#silences.set(handle, { answers: handle.probe(), ms: 0 });
        continue;
      }
      const calls = this.#caller.held(handle.threadIndex);
      if (this.#isAtWork(handle, calls)) silence.ms = 0;
      else if (calls.length > 0 || this.#hasQueuedCall(handle)) {
        const mayBeLoading = !calls.every((call) => this.#caller.delivery.isUnread(call));
        silence.ms += CHECK_MS;
        if (silence.ms >= Math.max(limitMs, mayBeLoading ? LONG_SILENCE_MS : 0)) found.push([handle, silence.ms]);
      }
    }
    return found;
  }

  /** Whether a call may be what keeps the thread from answering. */
  #isAtWork({ threadIndex }: ThreadHandle, calls: Call[]): boolean {
    const { scheduler, delivery, metrics, settings } = this.#caller;
    // A module that is slow to load looks like a timer that fired as it loaded. So a call is moved for that only once,
    // and only if an earlier call could have left a timer.
    const mayMove = (call: Call): boolean =>
      metrics.counts.succeeded > 0 && !call.extras?.falseStarts && !call.extras?.hasSentMoved && !settings.actors;
    return (
      scheduler.has(Group.Nesting, threadIndex) ||
      scheduler.runsNestedCall(threadIndex) ||
      calls.some((call) => call.hasStarted() || !(delivery.isUnread(call) || mayMove(call)))
    );
  }

  #hasQueuedCall(handle: ThreadHandle): boolean {
    const { scheduler, queue, pinnedQueues } = this.#caller;
    const writers = [queue, ...pinnedQueues.filter((pinned) => pinned.handle === handle).map(({ writer }) => writer)];
    return !scheduler.paused && writers.some((writer) => writer.firstQueued());
  }
}
