import {
  countOpenWork,
  exitThread,
  hasSharedMemory,
  heapUsedMb,
  keepAlive,
  nextTurn,
  now,
  onExit,
  onInit,
  redirectOutput,
} from '../platform/index.js';
import { registerWaitHandles } from '../sync/index.js';
import { ThreadTable } from '../transport/thread-table.js';
import { threadContextSlot, type ThreadContext, type NestedCaller } from '../transport/thread-context.js';
import type { Link } from '../transport/link.js';
import { createLink } from '../transport/links.js';
import { forwardRouted, routingTable } from '../transport/routing.js';
import { getPump } from '../transport/pump.js';
import { Group, SchedulerState } from '../transport/scheduler-state.js';
import type { Segment } from '../transport/segment.js';
import { Frame, type FrameType, type InitMessage, type LinkEnd, type ThreadSettings } from '../wire/messages.js';
import { Client, type ClientEvents } from './client.js';
import type { Runner, RunnerEvents } from './runner.js';

interface Hooks {
  setup?(): unknown;
  teardown?(): unknown;
}

type MakeRunner = (settings: ThreadSettings, scheduler: SchedulerState, events: RunnerEvents) => Runner;

/** Makes this thread one of the pool that started it. */
export function serveCalls(makeRunner: MakeRunner): void {
  onInit((message) => {
    const init = message as InitMessage;
    getPump().join(new ThreadTable(init.table), init.identity);
    void new PoolThread(init, makeRunner).start();
  });
}

/** A pool thread's life, from `setup` to `teardown`. */
class PoolThread implements ThreadContext, ClientEvents, RunnerEvents {
  readonly settings: ThreadSettings;
  readonly scheduler: SchedulerState;
  readonly owner: Link;
  actorCalls = 0;
  readonly #pump = getPump();
  readonly #runner: Runner;
  #nestedCaller: NestedCaller | undefined;
  #hooks: Hooks = {};
  #stage: 'starting' | 'serving' | 'spent' | 'leaving' = 'starting';
  #isRetiring = false;
  #calls = 0;
  #isWornOut = false;
  #idle: { calls: number; since: number } = { calls: -1, since: 0 };
  #isWatchingIdle = false;
  #openWorkAtStart = 0;

  constructor(init: InitMessage, makeRunner: MakeRunner) {
    this.settings = init.settings;
    // Without shared memory the roster is this thread's alone, and nested calls have no other thread to go to.
    this.scheduler = new SchedulerState(this.#pump.table, hasSharedMemory ? init.scheduler : undefined);
    if (!hasSharedMemory) this.scheduler.threads = this.settings.threads;
    this.#runner = makeRunner(this.settings, this.scheduler, this);
    const owner = new Client(init.link, false, this);
    this.owner = owner.link;
    this.#runner.clients = [owner];
  }

  async start(): Promise<void> {
    // An actor's thread takes no other calls, so `ThreadPool.current` is a default pool there.
    if (!this.settings.actors) threadContextSlot().context = this;
    routingTable().parent = this.owner;
    registerWaitHandles();
    keepAlive(true);
    redirectOutput((stream, chunk) => this.owner.sendValue(Frame.Output, stream === 'stdout' ? 1 : 2, chunk));
    onExit((end) => {
      // In a browser, the code that is running goes on for a while.
      this.#runner.isOpen = false;
      for (const client of this.#runner.clients) client.returnMovedValues();
      if ('error' in end) this.owner.sendThrown(Frame.Uncaught, 0, end.error);
      this.owner.sendEmpty(Frame.Exiting, end.exitCode);
    });
    this.#pump.workSource = this.#runner;
    this.#pump.add(this.#runner);
    const { setup } = this.settings;
    try {
      if (setup !== undefined) this.#hooks = await this.#runner.modules.load(setup);
      await this.#hooks.setup?.();
    } catch (error) {
      this.owner.sendThrown(Frame.HookFailed, 0, error);
      return exitThread();
    }
    this.#openWorkAtStart = countOpenWork(false);
    this.#stage = 'serving';
    this.owner.sendEmpty(Frame.Ready);
    this.#runner.open(!this.#isRetiring);
  }

  attach(caller: NestedCaller): void {
    this.#nestedCaller = caller;
    const { threadIndex } = this.#pump;
    const [callerEnd, threadEnd] = createLink(threadIndex, threadIndex);
    this.serve(threadEnd);
    caller.connect(callerEnd);
  }

  pollOwner(): void {
    this.#runner.clients.at(-1)?.poll();
  }

  onNestedCall(segment: Segment, number: number): void {
    this.#runner.helper.remember(segment, number);
  }

  setNesting(nesting: boolean): void {
    this.#runner.isNesting = nesting;
    if (nesting) this.scheduler.enter(Group.Nesting, this.#pump.threadIndex);
    else this.scheduler.leave(Group.Nesting, this.#pump.threadIndex);
    this.owner.wakePeer();
    this.#pump.wake();
  }

  isGridlocked(): boolean {
    return this.#runner.helper.isGridlocked();
  }

  helpOnce(): void {
    this.#runner.help();
  }

  onAssigned(client: Client, segment: Segment, number: number): void {
    this.#runner.accept(client, segment, number);
  }

  onControl(type: FrameType, id: number, items: unknown[] | undefined, value: () => unknown): void {
    if (type === Frame.Retire) {
      this.#isRetiring = true;
      this.#runner.isOpen = false;
      this.#pump.wake();
    } else if (type === Frame.Dismiss) this.scheduler.enter(Group.Dismissed, this.#pump.threadIndex);
    else if (type === Frame.Probe) nextTurn(() => this.owner.sendEmpty(Frame.Probe));
    else if (type === Frame.Routed) forwardRouted(items);
    else if (type === Frame.Placed) this.#nestedCaller?.onPlaced(id);
    else if (type === Frame.Connect) {
      const [end, isCaller] = items as [LinkEnd, boolean];
      if (isCaller) this.#nestedCaller?.connect(end);
      else this.serve(end);
    } else if (type === Frame.Ending || type === Frame.Gone) {
      const gone = type === Frame.Gone;
      const error = value();
      if (gone) this.#forget(id, error);
      this.#nestedCaller?.disconnect(id, error, gone);
    }
  }

  onCallEnded(): void {
    const { recycleCalls, recycleHeapMb } = this.settings;
    this.#isWornOut ||= ++this.#calls >= recycleCalls || (recycleHeapMb < Infinity && heapUsedMb() > recycleHeapMb);
    if (recycleCalls < Infinity)
      this.#runner.slots = Math.max(1, Math.min(this.#runner.slots, recycleCalls - this.#calls));
    // An open generator's reader may need this thread for other calls before it reads on.
    if (!this.#isWornOut || this.#stage !== 'serving' || this.#runner.streams > 0) return;
    this.#stage = 'spent';
    this.#runner.isOpen = false;
    this.owner.sendEmpty(Frame.Spent);
  }

  onLull(): void {
    if (this.#isRetiring) this.#leaveIfDone();
  }

  onRest(): void {
    if (this.#idle.calls === this.#calls) return;
    this.#idle = { calls: this.#calls, since: now() };
    if (!this.#isWatchingIdle) this.#watchIdle(this.settings.idleTimeout);
  }

  #watchIdle(ms: number): void {
    this.#isWatchingIdle = ms < Infinity;
    if (ms < Infinity) this.#pump.timers.start(ms, () => nextTurn(() => this.#checkIdle()));
  }

  #checkIdle(): void {
    const { idleTimeout } = this.settings;
    const left = this.#idle.since + idleTimeout - now();
    // Timers and I/O that a call left behind are work too.
    const isBusy = this.#idle.calls !== this.#calls || this.#stage === 'starting' || this.#hasCalls();
    if (isBusy || countOpenWork(true) > this.#openWorkAtStart) this.#watchIdle(Math.max(idleTimeout, 50));
    else if (left > 0) this.#watchIdle(left);
    else {
      this.#isWatchingIdle = false;
      this.owner.sendEmpty(Frame.Idle);
    }
  }

  /** A canceled call does not count: the thread may end under it. */
  #hasCalls(): boolean {
    const { clients, isNesting } = this.#runner;
    const { threadIndex } = this.#pump;
    // Nor, once the grace is over, do nested calls made from here: only canceled calls would be left to wait for them.
    const isDismissed = this.scheduler.has(Group.Dismissed, threadIndex);
    const counts = ({ link, runs }: Client): boolean =>
      !(isDismissed && link.peer === threadIndex) && [...runs.values()].some((run) => !run.isCanceled);
    return ((isNesting || this.actorCalls > 0) && !isDismissed) || clients.some(counts);
  }

  #leaveIfDone(): void {
    if (this.#stage === 'starting' || this.#stage === 'leaving') return;
    // Canceled calls get their grace, which the owner ends by dismissing the thread.
    const { slotsUsed, streams } = this.#runner;
    const isDismissed = this.scheduler.has(Group.Dismissed, this.#pump.threadIndex);
    if (this.#hasCalls() || (slotsUsed + streams > 0 && !isDismissed)) return;
    this.#stage = 'leaving';
    this.owner.sendEmpty(Frame.Leaving);
    void this.#tearDown();
  }

  async #tearDown(): Promise<void> {
    try {
      await undefined;
      await this.#hooks.teardown?.();
    } catch (error) {
      this.owner.sendThrown(Frame.HookFailed, 0, error);
    }
    exitThread();
  }

  serve(end: LinkEnd): void {
    this.#runner.clients = [new Client(end, true, this), ...this.#runner.clients].sort(
      (a, b) => Number(b.link.peer === this.#pump.threadIndex) - Number(a.link.peer === this.#pump.threadIndex),
    );
  }

  /** The thread in `place` has ended, so nobody waits for the nested calls it made. */
  #forget(threadIndex: number, reason: unknown): void {
    const client = this.#runner.clients.find(({ nested, link }) => nested && link.peer === threadIndex);
    if (client === undefined) return;
    this.#runner.clients = this.#runner.clients.filter((other) => other !== client);
    for (const run of client.runs.values()) {
      run.cancel(reason);
      run.session?.close();
    }
    client.link.close();
  }
}
