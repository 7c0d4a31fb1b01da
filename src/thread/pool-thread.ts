import {
  catchRejections,
  exitThread,
  hasSharedMemory,
  heapUsedMb,
  keepAlive,
  nextTurn,
  onExit,
  onInit,
  redirectOutput,
} from '../platform/index.js';
import { LONGEST_DRAIN_MS } from '../platform/limits.js';
import { registerWaitHandles } from '../sync/index.js';
import { trackFaults } from '../task/unobserved.js';
import type { Link } from '../transport/link.js';
import { getPump } from '../transport/pump.js';
import { forwardRouted, routingTable } from '../transport/routing.js';
import { Group, SchedulerState } from '../transport/scheduler-state.js';
import { threadContextSlot, type ThreadContext } from '../transport/thread-context.js';
import { ThreadTable } from '../transport/thread-table.js';
import { Decoder } from '../wire/index.js';
import {
  Channel,
  Frame,
  MOST_THREADS,
  type FrameType,
  type InitMessage,
  type LinkEnd,
  type ThreadSettings,
} from '../wire/messages.js';
import { readThrown } from '../wire/thrown-value.js';
import { Client } from './client.js';
import { IdleTimer } from './idle-timer.js';
import type { Runner, RunnerEvents } from './runner.js';

interface Hooks {
  setup?(...args: unknown[]): unknown;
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

/** Comes after the `setup` module has loaded, since that may register their classes. */
function readSetupArgs({ setupArgs }: ThreadSettings): unknown[] {
  if (setupArgs === undefined) return [];
  const input = new Decoder(setupArgs.bytes.slice().buffer);
  input.seek(0, setupArgs.bytes.length, setupArgs.items);
  return input.value('setupArgs') as unknown[];
}

/** A pool thread's life, from `setup` to `teardown`. Whatever the reason, it leaves only when its owner says `Retire`. */
export class PoolThread implements ThreadContext, RunnerEvents {
  readonly settings: ThreadSettings;
  readonly scheduler: SchedulerState;
  readonly runner: Runner;
  readonly owner: Link;
  /** Whether it was started for one long-running call, and is none of the pool's `threads`. */
  readonly isDedicated: boolean;
  actorCalls = 0;
  readonly #pump = getPump();
  readonly #ownerClient: Client;
  #hooks: Hooks = {};
  #stage: 'starting' | 'serving' | 'draining' | 'tearing down' = 'starting';
  #isRetiring = false;
  #calls = 0;
  #idleTimer: IdleTimer | undefined;

  constructor(init: InitMessage, makeRunner: MakeRunner) {
    this.settings = init.settings;
    this.isDedicated = init.poolIndex >= MOST_THREADS;
    // Without shared memory the state is this thread's alone, and nested calls have no other thread to go to.
    this.scheduler = new SchedulerState(this.#pump.table, hasSharedMemory ? init.scheduler : undefined);
    if (!hasSharedMemory) this.scheduler.threads = this.settings.threads;
    this.runner = makeRunner(this.settings, this.scheduler, this);
    this.#ownerClient = this.#addClient(init.link, false);
    this.owner = this.#ownerClient.link;
    this.owner.listen(Channel.Thread, (type, id, input, items) => this.#onFrame(type, id, input, items));
    forwardRouted(this.owner);
  }

  async start(): Promise<void> {
    const { runner, owner, settings } = this;
    // An actor's thread takes no other calls, so `ThreadPool.current` is a default pool there.
    if (!settings.actors) threadContextSlot().context = this;
    routingTable().parent = owner;
    registerWaitHandles();
    keepAlive(true);
    redirectOutput((stream, chunk) => owner.sendValue(Frame.Output, stream === 'stdout' ? 1 : 2, chunk));
    catchRejections(trackFaults((error) => owner.sendThrown(Frame.Unobserved, 0, error)));
    onExit((end) => {
      // In a browser, the code that is running goes on for a while.
      runner.isOpen = false;
      for (const client of runner.clients) client.onExit();
      if ('error' in end) owner.sendThrown(Frame.Uncaught, 0, end.error);
      owner.sendEmpty(Frame.Exiting, end.exitCode);
    });
    this.#pump.workSource = runner;
    this.#pump.add(runner);
    try {
      if (settings.setup !== undefined) this.#hooks = await runner.modules.load(settings.setup);
      if (settings.setupArgs && !this.#hooks.setup) throw new TypeError('The module has no setup() to take setupArgs.');
      await this.#hooks.setup?.(...readSetupArgs(settings));
    } catch (error) {
      owner.sendThrown(Frame.HookFailed, 0, error);
      return exitThread(0);
    }
    const onIdle = (): void => owner.sendEmpty(Frame.Idle);
    this.#idleTimer = new IdleTimer(settings.idleTimeout, () => this.#hasCalls(), onIdle);
    this.#stage = 'serving';
    owner.sendEmpty(Frame.Ready);
    runner.open(!this.#isRetiring && !this.isDedicated);
  }

  serve(end: LinkEnd): void {
    this.#addClient(end, true);
  }

  /** Nested calls have begun or ended. The owner may be waiting for the pool to become idle. */
  onNesting(isNesting: boolean): void {
    const { pushed, runs } = this.#ownerClient;
    if (pushed) pushed.onNesting(isNesting, runs.size > this.runner.streams);
    else this.owner.wakePeer();
  }

  onCallEnded(): void {
    const { runner } = this;
    const { recycleCalls, recycleHeapMb } = this.settings;
    this.#idleTimer?.onCallEnded();
    const callsLeft = recycleCalls - ++this.#calls;
    if (callsLeft < runner.slots && runner.slots > 1) {
      runner.slots = Math.max(1, callsLeft);
      this.owner.sendEmpty(Frame.Slots, runner.slots);
    }
    if (!runner.isOpen || (callsLeft > 0 && (recycleHeapMb === Infinity || heapUsedMb() <= recycleHeapMb))) return;
    this.owner.sendEmpty(Frame.Spent);
    this.#takeNoMoreCalls();
  }

  onNothingToRun(): void {
    const { slots, slotsUsed, streams, helper } = this.runner;
    if (slotsUsed >= slots && !this.settings.actors) this.#ownerClient.pushed?.onFull();
    if (!this.#isRetiring || this.#stage === 'starting' || this.#stage === 'tearing down') return;
    // Canceled calls get their grace, which the owner ends by dismissing the thread.
    if (!this.#hasCalls() && (slotsUsed + streams === 0 || this.#isDismissed)) return void this.#tearDown();
    // A generator's reader may need another call before it reads on, so the pool must not wait for this thread.
    if (this.#stage === 'serving' && streams > 0 && slotsUsed === 0 && !helper?.isNesting) {
      this.#stage = 'draining';
      this.owner.sendEmpty(Frame.Draining);
    }
  }

  onRest(): void {
    this.#idleTimer?.onRest();
  }

  get #isDismissed(): boolean {
    return this.scheduler.has(Group.Dismissed, this.#pump.threadIndex);
  }

  #onFrame(type: FrameType, id: number, input: Decoder, items: unknown[] | undefined): void {
    switch (type) {
      case Frame.Retire:
        this.#isRetiring = true;
        return this.#takeNoMoreCalls();
      case Frame.Dismiss:
        return this.scheduler.enter(Group.Dismissed, this.#pump.threadIndex);
      case Frame.Resize:
        if (!hasSharedMemory) this.scheduler.threads = id;
        return void (this.settings.threads = id);
      case Frame.Probe:
        return nextTurn(() => this.owner.sendEmpty(Frame.Probe));
      case Frame.Serve:
        return this.serve(items?.[0] as LinkEnd);
      case Frame.CallerGone:
        return this.#removeClient(id, readThrown(input));
    }
  }

  #takeNoMoreCalls(): void {
    this.runner.isOpen = false;
    this.#ownerClient.pushed?.close();
    this.#pump.wake();
  }

  /** A canceled call does not count: the thread may end while it runs. */
  #hasCalls(): boolean {
    const { clients, helper } = this.runner;
    // Nor, once the grace is over, do nested calls made from here: only canceled calls would be left to wait for them.
    const isDismissed = this.#isDismissed;
    const counts = ({ link, runs }: Client): boolean =>
      !(isDismissed && link.peer === this.#pump.threadIndex) && [...runs.values()].some((run) => !run.isCanceled);
    return ((helper?.isNesting || this.actorCalls > 0) && !isDismissed) || clients.some(counts);
  }

  async #tearDown(): Promise<void> {
    this.#stage = 'tearing down';
    this.owner.sendEmpty(Frame.TearingDown);
    try {
      // Leaves the pump's poll before any of the user's code runs.
      await undefined;
      await this.#hooks.teardown?.();
    } catch (error) {
      this.owner.sendThrown(Frame.HookFailed, 0, error);
    }
    const drainMs = Math.min(Math.ceil(this.settings.grace), LONGEST_DRAIN_MS);
    this.owner.sendEmpty(Frame.TornDown, drainMs);
    exitThread(drainMs);
  }

  /** This thread's own calls stay first, then those of the newest caller. */
  #addClient(end: LinkEnd, nested: boolean): Client {
    const { runner } = this;
    const client = new Client(end, nested, (...call) => runner.accept(...call));
    const isOwn = ({ link }: Client): number => Number(link.peer === this.#pump.threadIndex);
    runner.clients = [client, ...runner.clients].sort((a, b) => isOwn(b) - isOwn(a));
    return client;
  }

  /** That thread has ended, so nobody waits for the calls that it made. */
  #removeClient(threadIndex: number, reason: unknown): void {
    const { runner } = this;
    const client = runner.clients.find(({ nested, link }) => nested && link.peer === threadIndex);
    if (client === undefined) return;
    runner.clients = runner.clients.filter((other) => other !== client);
    for (const run of client.runs.values()) {
      run.cancel(reason);
      run.session?.close();
    }
    client.link.close();
  }
}
