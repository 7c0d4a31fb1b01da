import { ThreadCrashedError } from '../errors.js';
import { diagnosticChannel, now, writeOutput } from '../platform/index.js';
import { LONGEST_DRAIN_MS } from '../platform/limits.js';
import { forwardRouted, routingTable } from '../transport/routing.js';
import { Group } from '../transport/scheduler-state.js';
import { Channel, Frame, MOST_THREADS, type FrameType } from '../wire/messages.js';
import { CallState } from './call-state.js';
import type { Caller } from './caller.js';
import type { PoolConfig } from './options.js';
import { failQueued, recover } from './recovery.js';
import { followReloads } from './reload.js';
import { messageOf, Stage, ThreadHandle } from './thread-handle.js';

/** After this many threads in a row have failed to start, calls fault at once for a while. */
const FAILURES_BEFORE_BACKOFF = 3;
const LONGEST_BACKOFF_MS = 5000;
/** Threads that keep crashing sooner than this are not replaced just to keep up `minThreads`. */
const SHORT_LIFE_MS = 1000;
const MOST_SHORT_LIVES = 8;
const SHORTEST_PROBE_MS = 250;
/** For each of `threads`: how many starts in a row Ctrl-C may end before that counts as a failure to start. */
const MOST_INTERRUPTS = 8;

export interface ThreadObserver {
  onStarted?(handle: ThreadHandle): void;
  /** Comes at `Stage.Ending` unless that is skipped, and at `Stage.Gone`; each time before its calls are settled. */
  onEnded?(handle: ThreadHandle, gone: boolean): void;
  /** A thread has started or moved on a stage, or none could be started. */
  onChange?(): void;
}

/** Starts, retires and replaces a pool's threads. However a thread ends, it goes through the stages in `#advance`. */
export class Supervisor {
  /** All that are not yet gone, oldest first. */
  handles: readonly ThreadHandle[] = [];
  /** How many of them count against `threads`. */
  size = 0;
  crashes = 0;
  /** Why the last thread could not start, until one does. */
  startFailure: (() => Error) | undefined;
  teardownFailure: { error: unknown } | undefined;
  /** The number of threads to keep up even without calls. */
  floor: number;
  /** Set when a close has timed out: no thread starts after that. */
  isStopped = false;
  readonly observers: ThreadObserver[] = [];
  readonly #config: PoolConfig;
  readonly #caller: Caller;
  readonly #started = diagnosticChannel('offthread:thread:start');
  readonly #ended = diagnosticChannel('offthread:thread:end');
  #hasServed = false;
  #failures = 0;
  #interrupts = 0;
  #shortLives = 0;
  #retryAt = 0;

  constructor(config: PoolConfig, caller: Caller) {
    this.#config = config;
    this.#caller = caller;
    this.floor = config.minThreads;
    followReloads<ThreadHandle>(this);
  }

  /** Those that count against `threads`. */
  get counted(): ThreadHandle[] {
    return this.handles.filter(({ stage }) => stage < Stage.Released);
  }

  /** How many calls the pool can have in progress, on those threads and on the ones that it may yet start. */
  get slots(): number {
    const { threads, concurrency } = this.#caller.settings;
    return this.counted.reduce((sum, { slots }) => sum + slots, Math.max(0, threads - this.size) * concurrency);
  }

  find(threadIndex: number): ThreadHandle | undefined {
    return this.handles.find((handle) => handle.threadIndex === threadIndex);
  }

  /** The thread that has this pool index. A released one has given it up, except for a long-running call's thread. */
  holding(poolIndex: number): ThreadHandle | undefined {
    const until = poolIndex < MOST_THREADS ? Stage.Released : Stage.Ending;
    return this.handles.find((handle) => handle.poolIndex === poolIndex && handle.stage < until);
  }

  freeIndex(from: number): number {
    while (this.holding(from)) from++;
    return from;
  }

  /** How events name a thread. */
  describe({ thread, poolIndex }: ThreadHandle): object {
    return { pool: this.#caller.metrics.pool, threadId: thread.id, index: poolIndex };
  }

  /** Starts threads until there are `wanted`, or one for each pending call, as far as `threads` allows. */
  grow(wanted = 0): void {
    const { scheduler, pending, host, settings } = this.#caller;
    const floor = this.#shortLives < MOST_SHORT_LIVES && !host.isClosed ? this.floor : 0;
    const target = Math.min(
      Math.max(wanted, floor, scheduler.paused ? 0 : pending - (host.surplus ?? 0)),
      settings.threads,
    );
    while ((this.#config.isExclusive ? this.handles.length : this.size) < target && !this.isStopped) {
      if (!this.startAt(this.freeIndex(0))) return this.#failIfEmpty();
    }
  }

  /** Asks the thread to leave once its calls have ended. */
  retire(handle: ThreadHandle): void {
    if (handle.stage >= Stage.Retiring) return;
    handle.link.sendEmpty(Frame.Retire);
    handle.slots = 1;
    this.#advance(handle, Stage.Retiring);
  }

  /** Replaces a thread that runs a canceled call past its grace. Other calls on it get to finish if they can. */
  dismiss(handle: ThreadHandle | undefined, detail = ''): void {
    if (handle === undefined || handle.isDismissed || handle.isTearingDown || handle.stage >= Stage.Ending) return;
    const { scheduler, settings } = this.#caller;
    const reason = `a canceled call was still running after ${settings.grace} ms of grace${detail}`;
    const held = this.#caller.held(handle.threadIndex);
    const isAlone = held.length === 1 && held[0].state === CallState.Stopping && !held[0].extras?.stream;
    if (isAlone && settings.concurrency === 1 && scheduler.count(Group.Nesting) === 0)
      return this.terminate(handle, reason);
    handle.isDismissed = true;
    scheduler.enter(Group.Dismissed, handle.threadIndex);
    handle.link.sendEmpty(Frame.Dismiss);
    this.release(handle);
    this.terminateIfStuck(handle, reason);
  }

  /** Retires the thread, and replaces it without waiting for it to leave. */
  release(handle: ThreadHandle): void {
    this.retire(handle);
    this.#advance(handle, Stage.Released);
  }

  /** Terminates the thread if its event loop stops turning before it has begun to tear down. */
  terminateIfStuck(handle: ThreadHandle, reason: string, intervalMs = SHORTEST_PROBE_MS): void {
    if (handle.stage >= Stage.Ending || handle.isTearingDown) return;
    const answers = handle.probe();
    const { pump, settings } = this.#caller;
    pump.timers.start(Math.max(Math.min(settings.grace, LONGEST_DRAIN_MS), intervalMs), () => {
      this.#caller.poll();
      if (handle.probeAnswers === answers && !handle.isTearingDown) this.terminate(handle, reason);
      else this.terminateIfStuck(handle, reason, intervalMs);
    });
  }

  terminate(handle: ThreadHandle, reason: string): void {
    if (handle.stage >= Stage.Ending) return;
    handle.terminationReason = reason;
    this.#caller.scheduler.enter(Group.Dismissed, handle.threadIndex);
    handle.thread.terminate();
    this.#advance(handle, Stage.Ending);
  }

  /** Finds threads that have ended, for an owner that cannot get their exit events. */
  checkLiveness(): void {
    for (const handle of this.handles) {
      const isOverdue = handle.thread.isOverdue?.();
      if (isOverdue || handle.link.isPeerGone()) this.#onGone(handle);
      if (isOverdue) handle.thread.terminate();
    }
  }

  /** Starts a thread with this pool index. If it cannot, `startFailure` says why, unless the pool is stopped. */
  startAt(poolIndex: number): ThreadHandle | undefined {
    if (this.isStopped || now() < this.#retryAt) return undefined;
    const caller = this.#caller;
    let handle: ThreadHandle;
    try {
      handle = new ThreadHandle(this.#config, poolIndex, caller.scheduler, (ended) => this.#onGone(ended));
    } catch (cause) {
      const message = `A thread could not be started: ${(cause as Error)?.message}`;
      this.#noteFailure(() => new ThreadCrashedError(message, { cause }));
      return undefined;
    }
    const { link } = handle;
    link.listen(Channel.Thread, (type, id, input) => {
      handle.note(type, id, input);
      this.#onFrame(handle, type, id);
    });
    forwardRouted(link);
    routingTable().children.set(handle.identity, link);
    caller.addLink(link);
    // A long-running call's own thread never counts against `threads`.
    if (poolIndex < MOST_THREADS) caller.scheduler.threads = ++this.size;
    else handle.stage = Stage.Released;
    this.handles = [...this.handles, handle];
    for (const observer of this.observers) observer.onStarted?.(handle);
    if (this.#started.hasSubscribers) this.#started.publish(this.describe(handle));
    this.#onChange();
    return handle;
  }

  #onFrame(handle: ThreadHandle, type: FrameType, id: number): void {
    switch (type) {
      case Frame.Ready:
        this.startFailure = undefined;
        this.#hasServed = true;
        this.#failures = this.#interrupts = this.#retryAt = 0;
        return this.#advance(handle, Stage.Serving);
      case Frame.Idle:
        if (this.handles.filter(({ stage }) => stage < Stage.Retiring).length > this.floor) this.retire(handle);
        return;
      case Frame.Slots:
        handle.slots = Math.min(handle.slots, id);
        return this.#onChange();
      case Frame.Spent:
        return this.retire(handle);
      case Frame.Draining:
      case Frame.TearingDown:
        return this.#advance(handle, Stage.Released);
      case Frame.Exiting:
        return this.#advance(handle, Stage.Ending);
    }
  }

  #onGone(handle: ThreadHandle): void {
    // Its last frames may say why it ended.
    if (handle.stage < Stage.Gone) this.#caller.poll();
    if (handle.wasInterrupted && ++this.#interrupts <= MOST_INTERRUPTS * this.#caller.settings.threads) {
      handle.terminationReason ??= 'Ctrl-C came as it started';
    }
    this.#advance(handle, Stage.Gone);
  }

  #advance(handle: ThreadHandle, stage: number): void {
    const from = handle.stage;
    if (from >= stage) return;
    handle.stage = stage;
    const { scheduler, delivery } = this.#caller;
    const reaches = (mark: number): boolean => from < mark && stage >= mark;
    delivery.setAccepting(handle.link, stage === Stage.Serving);
    if (reaches(Stage.Released)) scheduler.threads = --this.size;
    if (reaches(Stage.Ending)) this.#noteEnd(handle);
    if (stage >= Stage.Ending) this.#recover(handle, stage === Stage.Gone);
    if (reaches(this.#config.isExclusive ? Stage.Gone : Stage.Released)) this.#replace(handle);
    this.#onChange();
  }

  #replace({ wasReady, wasInterrupted, terminationReason, hookFailure }: ThreadHandle): void {
    // A thread that never started is not replaced until there is a new call, as the next would most likely fail too.
    // But if other threads have started and `setup` did not throw, the failure may pass, so another is tried.
    if (!wasReady && !terminationReason && (!this.#hasServed || hookFailure)) return this.#failIfEmpty();
    const { scheduler } = this.#caller;
    const isNesting = (other: ThreadHandle): boolean =>
      !other.isTearingDown && scheduler.has(Group.Nesting, other.threadIndex);
    this.grow(wasInterrupted || this.handles.some(isNesting) ? this.size + 1 : 0);
  }

  #noteEnd(handle: ThreadHandle): void {
    const isCrash = !handle.isTearingDown && handle.terminationReason === undefined;
    if (isCrash) this.crashes++;
    if (handle.wasReady && (isCrash ? !this.#ended.hasSubscribers : handle.isTearingDown)) this.#printIfUnheard(handle);
    if (isCrash && !handle.wasReady) this.#noteFailure(() => handle.explainEnd());
    if (handle.wasReady) this.teardownFailure ??= handle.hookFailure;
    this.#shortLives = isCrash && now() - handle.startedAt < SHORT_LIFE_MS ? this.#shortLives + 1 : 0;
    if (!this.#ended.hasSubscribers) return;
    const reason = isCrash ? 'crashed' : handle.terminationReason ? 'terminated' : 'retired';
    this.#ended.publish({ ...this.describe(handle), reason, error: isCrash ? handle.explainEnd() : undefined });
  }

  /** An error from a timer that a call left behind faults no task, and would otherwise vanish with the thread. */
  #printIfUnheard({ uncaught, threadIndex }: ThreadHandle): void {
    if (uncaught === undefined || this.#caller.held(threadIndex).some((call) => call.hasStarted())) return;
    const text = (uncaught as Error).stack ?? messageOf(uncaught);
    writeOutput('stderr', `offthread: an uncaught error ended a pool thread.\n${text}\n`, this.#config.threadOptions);
  }

  #recover(handle: ThreadHandle, gone: boolean): void {
    const { scheduler, pump } = this.#caller;
    for (const observer of this.observers) observer.onEnded?.(handle, gone);
    scheduler.remove(handle.threadIndex);
    recover(this.#caller, handle.threadIndex, () => handle.explainEnd(), gone);
    if (gone) {
      routingTable().children.delete(handle.identity);
      this.handles = this.handles.filter((other) => other !== handle);
      // Only now, so that no new thread gets its index while a call or another thread still names it.
      pump.table.deregister(handle.identity);
    }
  }

  #noteFailure(explain: () => Error): void {
    this.startFailure = explain;
    const excess = ++this.#failures - FAILURES_BEFORE_BACKOFF;
    if (excess >= 0) this.#retryAt = now() + Math.min(100 * 2 ** excess, LONGEST_BACKOFF_MS);
  }

  /** With no thread and none coming, queued calls would wait forever. */
  #failIfEmpty(): void {
    if (this.size === 0 && this.startFailure) failQueued(this.#caller, this.startFailure);
    this.#onChange();
  }

  #onChange(): void {
    for (const observer of this.observers) observer.onChange?.();
    this.#caller.onCountChange();
  }
}
