import { ThreadCrashedError } from '../errors.js';
import { diagnosticChannel, now, writeOutput } from '../platform/index.js';
import { createLink, openLink } from '../transport/links.js';
import { forwardRouted, routingTable } from '../transport/routing.js';
import { holderOf } from '../transport/queue-writer.js';
import { Group } from '../transport/scheduler-state.js';
import { Frame, type FrameType, type LinkEnd } from '../wire/messages.js';
import type { Dispatcher } from './dispatcher.js';
import { ThreadHandle, messageOf, Stage } from './thread-handle.js';
import type { PoolConfig } from './options.js';

/** After this many threads in a row have failed to start, calls fault at once for a while. */
const FAILURES_BEFORE_BACKOFF = 3;
const LONGEST_BACKOFF_MS = 5000;
/** Threads that keep crashing sooner than this are not replaced just to keep up `minThreads`. */
const SHORT_LIFE_MS = 1000;
const MOST_SHORT_LIVES = 8;
const SHORTEST_PROBE_MS = 250;

/** Starts, retires and replaces a pool's threads. */
export class Supervisor {
  /** All that have not yet ended, oldest first. */
  handles: readonly ThreadHandle[] = [];
  /** How many of them count against `threads`. */
  size = 0;
  crashes = 0;
  /** Whether any thread has ever made nested calls. */
  isLinked = false;
  /** Why the last thread could not start, until one does. */
  startFailure: (() => Error) | undefined;
  teardownFailure: { error: unknown } | undefined;
  /** The number of threads to keep up even without calls. */
  floor: number;
  /** Set when a close has timed out: no thread starts after that. */
  isDisbanded = false;
  readonly #config: PoolConfig;
  readonly #dispatcher: Dispatcher;
  readonly #onChange: () => void;
  readonly #started = diagnosticChannel('offthread:thread:start');
  readonly #ended = diagnosticChannel('offthread:thread:end');
  /** The thread whose link is to go to the one being started. */
  #offering: ThreadHandle | undefined;
  #hasServed = false;
  #failures = 0;
  #shortLives = 0;
  #retryAt = 0;

  constructor(config: PoolConfig, dispatcher: Dispatcher, onChange: () => void) {
    this.#config = config;
    this.#dispatcher = dispatcher;
    this.#onChange = onChange;
    this.floor = config.minThreads;
  }

  get hasNestedCalls(): boolean {
    return this.isLinked && this.#dispatcher.scheduler.count(Group.Nesting) > 0;
  }

  /** Starts threads until there are `wanted`, or one for each pending call, as far as `threads` allows. */
  grow(wanted = 0): void {
    const dispatcher = this.#dispatcher;
    const floor = this.#shortLives < MOST_SHORT_LIVES ? this.floor : 0;
    const demand = dispatcher.scheduler.paused ? 0 : dispatcher.pending;
    const target = Math.min(Math.max(wanted, floor, demand), this.#config.settings.threads);
    while (this.size < target && !this.isDisbanded) {
      if (now() < this.#retryAt || !this.#start()) return this.#failIfEmpty();
    }
  }

  retire(handle: ThreadHandle): void {
    if (handle.stage >= Stage.Retiring) return;
    handle.stage = Stage.Retiring;
    handle.link.sendEmpty(Frame.Retire);
  }

  /** The thread in `place` has outrun its grace. Where other calls may share it, they get to finish if they can. */
  dismiss(threadIndex: number): void {
    const handle = this.handles.find((candidate) => candidate.threadIndex === threadIndex);
    const { scheduler, settings, streams } = this.#dispatcher;
    if (handle === undefined || handle.stage >= Stage.Leaving) return;
    const terminationReason = `a canceled call was still running after ${settings.grace} ms of grace`;
    if (settings.concurrency === 1 && streams === 0 && !this.isLinked) return this.terminate(handle, terminationReason);
    scheduler.enter(Group.Dismissed, threadIndex);
    handle.link.sendEmpty(Frame.Dismiss);
    this.retire(handle);
    this.#advance(handle, Stage.Leaving);
    this.watch(handle, terminationReason);
  }

  /** Terminates the thread if its event loop stops turning before it has begun to tear down. */
  watch(handle: ThreadHandle, terminationReason: string, intervalMs = SHORTEST_PROBE_MS): void {
    if (handle.stage >= Stage.Ending || handle.isTearingDown) return;
    if (!handle.isResponsive) return this.terminate(handle, terminationReason);
    handle.isResponsive = false;
    handle.link.sendEmpty(Frame.Probe);
    this.#dispatcher.pump.timers.start(Math.max(this.#config.settings.grace, intervalMs), () => {
      this.#dispatcher.poll();
      this.watch(handle, terminationReason, intervalMs);
    });
  }

  terminate(handle: ThreadHandle, terminationReason: string): void {
    if (handle.stage >= Stage.Ending) return;
    handle.terminationReason = terminationReason;
    this.#dispatcher.scheduler.enter(Group.Dismissed, handle.threadIndex);
    handle.thread.terminate();
    this.#advance(handle, Stage.Ending);
  }

  /** Finds threads that have ended, for an owner that cannot get their exit events. */
  checkLiveness(): void {
    for (const handle of this.handles) if (handle.link.isPeerGone()) this.#bury(handle);
  }

  #start(): boolean {
    const dispatcher = this.#dispatcher;
    let handle: ThreadHandle;
    try {
      handle = new ThreadHandle(this.#config, dispatcher.scheduler, (ended) => this.#bury(ended));
    } catch (cause) {
      const message = `A thread could not be started: ${(cause as Error)?.message}`;
      this.#noteFailure(() => new ThreadCrashedError(message, { cause }));
      return false;
    }
    dispatcher.addLink(handle.link, (type, id, input, items) => {
      if (type === Frame.Routed) return forwardRouted(items);
      handle.note(type, id, input);
      if (type === Frame.Offer) this.#threadIndex(handle, items?.[0] as LinkEnd);
      else this.#onFrame(handle, type, id);
    });
    routingTable().children.set(handle.identity, handle.link);
    dispatcher.scheduler.threads = ++this.size;
    for (const other of this.handles) if (other.hasJoined && other !== this.#offering) connect(other, handle);
    this.handles = [...this.handles, handle];
    if (this.#started.hasSubscribers) this.#started.publish({ threadId: handle.thread.id });
    this.#onChange();
    return true;
  }

  #onFrame(handle: ThreadHandle, type: FrameType, id: number): void {
    switch (type) {
      case Frame.Ready:
        this.startFailure = undefined;
        this.#hasServed = true;
        this.#failures = this.#retryAt = 0;
        return this.#advance(handle, Stage.Serving);
      case Frame.Idle:
        if (this.handles.filter(({ stage }) => stage < Stage.Retiring).length > this.floor) this.retire(handle);
        return;
      case Frame.Spent:
        return this.retire(handle);
      case Frame.Leaving:
        return this.#advance(handle, Stage.Leaving);
      case Frame.Exiting:
        return this.#advance(handle, Stage.Ending);
      case Frame.Join:
        handle.hasJoined = this.isLinked = true;
        for (const other of this.handles) if (other !== handle && !handle.servers.has(other)) connect(handle, other);
        return;
      case Frame.Grow:
        return this.#growFor(handle);
      case Frame.Overdue:
        return this.dismiss(id);
    }
  }

  /** A thread runs its teardown's nested calls itself: one started for them would tear down in turn, without end. */
  #growFor(caller: ThreadHandle): void {
    if (!caller.isTearingDown) this.grow(this.size + 1);
  }

  #wantsHelp({ isTearingDown, threadIndex }: ThreadHandle): boolean {
    return this.isLinked && !isTearingDown && this.#dispatcher.scheduler.has(Group.Nesting, threadIndex);
  }

  /** Gives a link that `caller` made to a thread that has none from it, starting one if need be. */
  #threadIndex(caller: ThreadHandle, end: LinkEnd): void {
    const lacksLink = (other: ThreadHandle): boolean => other !== caller && !caller.servers.has(other);
    if (!this.handles.some(lacksLink)) {
      this.#offering = caller;
      this.#growFor(caller);
      this.#offering = undefined;
    }
    const thread = this.handles.find(lacksLink);
    caller.link.sendEmpty(Frame.Placed, thread?.threadIndex ?? 0);
    if (thread) introduce(caller, thread, end);
    // A port with unread messages outlives the closing of its other end.
    else openLink(end).close();
    // Starting one thread may have started more.
    if (caller.hasJoined) for (const other of this.handles.filter(lacksLink)) connect(caller, other);
  }

  /** Nobody is left to cancel the nested calls of a thread that has ended, so they get their grace from here. */
  #limitOrphans(threadIndex: number): void {
    const { scheduler, pump, settings } = this.#dispatcher;
    for (const handle of this.handles) {
      if (!scheduler.orphanCall(handle.threadIndex, threadIndex) || settings.grace === Infinity) continue;
      pump.timers.start(settings.grace, () => {
        if (handle.stage < Stage.Leaving && scheduler.hasOrphan(handle.threadIndex)) this.dismiss(handle.threadIndex);
      });
    }
  }

  #bury(handle: ThreadHandle): void {
    if (handle.stage === Stage.Gone) return;
    // Its last frames may say why it ended.
    this.#dispatcher.poll();
    this.#advance(handle, Stage.Gone);
  }

  #advance(handle: ThreadHandle, stage: number): void {
    const from = handle.stage;
    if (from >= stage) return;
    handle.stage = stage;
    const leaves = from < Stage.Leaving && stage >= Stage.Leaving;
    if (leaves) this.#dispatcher.scheduler.threads = --this.size;
    if (from < Stage.Ending && stage >= Stage.Ending) this.#noteEnd(handle);
    if (stage >= Stage.Ending) this.#recover(handle, stage === Stage.Gone);
    // One that never started is not replaced until there is a new call, as the next would most likely fail too.
    // But where others have started and `setup` did not object, it was bad luck, which must not cost the queue.
    const isHopeless = !this.#hasServed || handle.hookFailure !== undefined;
    if (leaves && !handle.wasReady && handle.terminationReason === undefined && isHopeless) this.#failIfEmpty();
    else if (leaves) this.grow(this.handles.some((other) => this.#wantsHelp(other)) ? this.size + 1 : 0);
    this.#onChange();
  }

  #noteEnd(handle: ThreadHandle): void {
    const isCrash = !handle.isTearingDown && handle.terminationReason === undefined;
    if (isCrash) this.crashes++;
    if (isCrash && handle.wasReady && !this.#ended.hasSubscribers) this.#reportIfUnheard(handle);
    if (isCrash && !handle.wasReady) this.#noteFailure(() => handle.explainEnd());
    if (handle.wasReady) this.teardownFailure ??= handle.hookFailure;
    this.#shortLives = isCrash && now() - handle.startedAt < SHORT_LIFE_MS ? this.#shortLives + 1 : 0;
    if (!this.#ended.hasSubscribers) return;
    const reason = isCrash ? 'crashed' : handle.terminationReason ? 'terminated' : 'retired';
    this.#ended.publish({ threadId: handle.thread.id, reason, error: isCrash ? handle.explainEnd() : undefined });
  }

  /** An error from a timer that a call left behind would otherwise vanish with the thread. */
  #reportIfUnheard({ uncaught, threadIndex }: ThreadHandle): void {
    const dispatcher = this.#dispatcher;
    const isHeard = dispatcher.taken().some((call) => holderOf(call) === threadIndex && dispatcher.hasStarted(call));
    if (uncaught === undefined || isHeard) return;
    const text = (uncaught as Error).stack ?? messageOf(uncaught);
    writeOutput('stderr', `offthread: an uncaught error ended a pool thread.\n${text}\n`);
  }

  #recover(handle: ThreadHandle, gone: boolean): void {
    const { threadIndex } = handle;
    const { scheduler, pump } = this.#dispatcher;
    if (gone) routingTable().children.delete(handle.identity);
    if (gone) this.handles = this.handles.filter((other) => other !== handle);
    for (const { link } of this.isLinked ? this.handles : []) {
      if (link.peer !== threadIndex)
        link.sendThrown(gone ? Frame.Gone : Frame.Ending, threadIndex, handle.explainEnd());
    }
    if (gone && handle.hasJoined) this.#limitOrphans(threadIndex);
    scheduler.remove(threadIndex);
    this.#dispatcher.recover(threadIndex, () => handle.explainEnd(), gone);
    // Last, so that no new thread takes the place while calls still name it.
    if (gone) pump.table.deregister(handle.identity);
  }

  #noteFailure(explain: () => Error): void {
    this.startFailure = explain;
    const excess = ++this.#failures - FAILURES_BEFORE_BACKOFF;
    if (excess >= 0) this.#retryAt = now() + Math.min(100 * 2 ** excess, LONGEST_BACKOFF_MS);
  }

  /** With no thread and none coming, queued calls would wait forever. */
  #failIfEmpty(): void {
    if (this.size === 0 && this.startFailure) this.#dispatcher.failQueued(this.startFailure);
    this.#onChange();
  }
}

/** Gives `caller` a link over which `thread` runs its nested calls. */
function connect(caller: ThreadHandle, thread: ThreadHandle): void {
  const [callerEnd, threadEnd] = createLink(caller.threadIndex, thread.threadIndex);
  caller.link.sendItems(Frame.Connect, thread.threadIndex, [callerEnd, true], [callerEnd.port]);
  introduce(caller, thread, threadEnd);
}

function introduce(caller: ThreadHandle, thread: ThreadHandle, end: LinkEnd): void {
  caller.servers.add(thread);
  thread.link.sendItems(Frame.Connect, caller.threadIndex, [end, false], [end.port]);
}
