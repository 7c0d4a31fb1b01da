import { ClosedError, NotSupportedError } from '../errors.js';
import { beforeExit, receivesWhileBlocked } from '../platform/index.js';
import { getPump } from '../transport/pump.js';
import { holderOf } from '../transport/queue-writer.js';
import { Group, SchedulerState } from '../transport/scheduler-state.js';
import { Frame, MOST_THREADS } from '../wire/messages.js';
import { AT_WORK } from './call-state.js';
import type { Call } from './call.js';
import type { CallerHost } from './caller-host.js';
import { Caller, type SubmitOptions } from './caller.js';
import { awaitClaim, ClaimDelivery } from './claim-delivery.js';
import { HeldThreads } from './held-threads.js';
import { LongRunning } from './long-running.js';
import type { PoolConfig } from './options.js';
import type { PinnedQueue } from './pinned-queue.js';
import { isBehindCallbacks, Pinning } from './pinning.js';
import { PushDelivery } from './push-delivery.js';
import { Shutdown } from './shutdown.js';
import { isFullOfWaitingCalls } from './stall.js';
import { Starvation } from './starvation.js';
import { Supervisor } from './supervisor.js';
import { Stage, type ThreadHandle } from './thread-handle.js';

const BORROWED =
  '. A callback made that call, and as no other thread was free it ran on the one that awaited the callback';
const NO_BLOCKING = "A ProcessPool's task needs this thread's event loop. Await it, or block on a ThreadPool's task.";

let flushesAtExit = false;

/** A caller and the supervisor of its threads, for the thread that makes a pool or an actor system. */
export function createOwnerCaller(host: CallerHost, config: PoolConfig): [Caller, Supervisor] {
  // Output that threads have sent is still written if the process exits at once.
  if (!flushesAtExit) beforeExit(() => getPump().refresh());
  flushesAtExit = true;
  const caller = new Caller(host, config.settings, new SchedulerState(getPump().table), (caller) =>
    config.launcher.sharesMemory ? new ClaimDelivery(caller) : new PushDelivery(caller, config.isExclusive),
  );
  return [caller, new Supervisor(config, caller)];
}

/** Why a queued call could never start while the owner of its threads blocks, or `undefined` if it can. */
export function whyNoThreadIsFree(call: Call, caller: Caller, supervisor: Supervisor): string | undefined {
  const { queue } = call.extras ?? {};
  const canRunIt = (handle: ThreadHandle): boolean =>
    handle.wasReady &&
    handle.stage < Stage.Ending &&
    (queue ? handle === queue.handle || handle.threadIndex === holderOf(call) : handle.poolIndex < MOST_THREADS);
  if (!receivesWhileBlocked && !supervisor.handles.some(canRunIt)) {
    throw new NotSupportedError('A browser starts no thread for one that is blocked. Await pool.warm() first.');
  }
  if (queue) {
    const held = queue.handle && call.isQueued ? caller.held(queue.handle.threadIndex) : [];
    const isJammed = held.some(({ extras }) => extras?.callbacks) || isBehindCallbacks(call, caller);
    return isJammed ? 'the only thread that may run it waits for a callback of the blocked one' : undefined;
  }
  const { threads, concurrency } = caller.settings;
  const waiting = caller.starvation?.waitingSlots ?? 0;
  const isFull = (handle: ThreadHandle): boolean => isFullOfWaitingCalls(handle, caller);
  // A callback that is not awaited blocks its whole thread. And a thread may have fewer slots than `concurrency`.
  const isJammed =
    caller.callbacks + waiting / concurrency >= threads ||
    (waiting > 0 && supervisor.size >= threads && supervisor.counted.every(isFull));
  return isJammed && call.isQueued ? 'every thread of the pool waits for a callback of the blocked one' : undefined;
}

/** A pool on the thread that made it: decides when threads start, and pauses and closes the pool. */
export class PoolOwner implements CallerHost {
  readonly caller: Caller;
  readonly supervisor: Supervisor;
  readonly #sharesMemory: boolean;
  readonly #warmers: { resolve(): void; reject(error: unknown): void }[] = [];
  #shutdown: Shutdown | undefined;
  /** Each is made by the first call that needs it. */
  #pinning: Pinning | undefined;
  #longRunning: LongRunning | undefined;
  #heldThreads: HeldThreads | undefined;
  /** While paused: the calls that had a thread then. */
  #runningAtPause: Call[] | undefined;
  /** The first queued call at the last maintenance, if none had succeeded since the one before. */
  #stranded: Call | undefined;

  constructor(config: PoolConfig) {
    [this.caller, this.supervisor] = createOwnerCaller(this, config);
    this.#sharesMemory = config.launcher.sharesMemory;
    this.caller.starvation = new Starvation(this.caller, this.supervisor);
    this.supervisor.observers.push({ onChange: () => this.#releaseWarmers() });
  }

  get isClosed(): boolean {
    return this.#shutdown !== undefined;
  }

  get capacity(): number {
    const { threads, concurrency } = this.caller.settings;
    return this.#runningAtPause?.filter((call) => call.is(AT_WORK)).length ?? threads * concurrency + this.#ownThreads;
  }

  get surplus(): number {
    return (this.#pinning?.countBehind(1) ?? 0) + this.#ownThreads;
  }

  /** How many calls wait for the one thread that may run them, however idle the others are. */
  get pinnedBacklog(): number {
    return this.#pinning?.countBehind(this.caller.settings.concurrency) ?? 0;
  }

  /** How many long-running calls are pending, each of which has a thread beyond `threads`. */
  get #ownThreads(): number {
    return this.#longRunning?.queue.pending ?? 0;
  }

  /** Whether any thread has nested calls pending. */
  get hasOtherWork(): boolean {
    return this.caller.scheduler.count(Group.Nesting) > 0;
  }

  warm(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.requireOpen();
      this.supervisor.grow(Infinity);
      this.#warmers.push({ resolve, reject });
      this.#releaseWarmers();
      this.caller.pump.wake();
    });
  }

  pause(): void {
    if (this.#shutdown || this.#runningAtPause) return;
    this.caller.scheduler.paused = true;
    this.#runningAtPause = this.caller.held().filter((call) => !call.extras?.stream);
  }

  resume(): void {
    const { caller } = this;
    caller.scheduler.paused = false;
    this.#runningAtPause = undefined;
    caller.scheduler.wakeAll();
    this.#pinning?.onChange();
    this.supervisor.grow();
    for (const call of this.#longRunning?.queue.queued() ?? []) this.onQueued(call);
    caller.onCountChange();
  }

  resize(threads: number): void {
    const { caller, supervisor } = this;
    // A key whose last call has been answered is free to move.
    caller.poll();
    this.requireOpen();
    if (threads === caller.settings.threads) return;
    caller.settings.threads = threads;
    for (const handle of supervisor.handles) {
      handle.link.sendEmpty(Frame.Resize, threads);
      if (handle.poolIndex >= threads) supervisor.retire(handle);
    }
    this.#pinning?.onResize();
    supervisor.grow(this.hasOtherWork ? supervisor.size + 1 : 0);
    caller.onCountChange();
  }

  close(timeoutMs: number): Promise<void> {
    if (this.#shutdown === undefined) {
      this.#shutdown = new Shutdown(this.caller, this.supervisor);
      this.resume();
    }
    this.#shutdown.limit(timeoutMs);
    return this.#shutdown.done;
  }

  requireOpen(): void {
    if (this.#shutdown) throw new ClosedError('The pool has been closed and takes no more calls. Make a new one.');
  }

  onQueued(call: Call): void {
    if (this.#runningAtPause !== undefined) return;
    if (call.extras?.queue !== undefined) return this.#onPinnedQueued(call, call.extras.queue);
    const { caller, supervisor } = this;
    const isOffered = caller.delivery.offer();
    if (supervisor.size < caller.settings.threads) {
      // The count of pending calls misses threads that are busy with nested calls or generators.
      const isShort = !isOffered && (caller.streams > 0 || this.hasOtherWork);
      if (isShort || caller.pending > supervisor.size) supervisor.grow(supervisor.size + Number(isShort));
    }
    if (call.extras?.moved !== undefined && this.#sharesMemory) this.#handOver(call);
  }

  pin(call: Call, { key, poolIndex, longRunning }: SubmitOptions): void {
    const { caller, supervisor } = this;
    if (longRunning) return (this.#longRunning ??= new LongRunning(caller, supervisor)).add(call);
    const pinning = (this.#pinning ??= new Pinning(caller, supervisor));
    pinning.queueAt(poolIndex ?? pinning.keys.add(call, key as string, caller.settings.threads).poolIndex).add(call);
  }

  unpin(call: Call): void {
    const { key, stream } = call.extend();
    const queue = call.extend().queue as PinnedQueue;
    queue.size--;
    if (stream) queue.streams--;
    if (key) this.#pinning?.keys.release(key);
  }

  describeThread(threadIndex: number): object | undefined {
    const handle = this.supervisor.find(threadIndex);
    return handle && this.supervisor.describe(handle);
  }

  onCountChange(): void {
    this.#shutdown?.advance();
  }

  afterPoll(): boolean {
    if (this.#pinning?.isWaiting) this.#pinning.onChange();
    return this.#shutdown !== undefined && this.#shutdown.advance();
  }

  onOverdue(call: Call): void {
    this.supervisor.dismiss(this.supervisor.find(holderOf(call)), call.extras?.isBorrower ? BORROWED : '');
  }

  isAwaiting(): boolean {
    return this.#shutdown ? this.#shutdown.isAwaiting : !this.caller.isIdle || this.#warmers.length > 0;
  }

  checkLiveness(): void {
    this.supervisor.checkLiveness();
  }

  deadlockReason(call: Call): string | undefined {
    if (this.caller.settings.isProcess) throw new NotSupportedError(NO_BLOCKING);
    const reason = whyNoThreadIsFree(call, this.caller, this.supervisor);
    // A timeout ends the wait, and a running call may call back and resume the pool.
    const isPausedForGood = this.capacity === 0 && call.extras?.timer === undefined && call.isQueued;
    return isPausedForGood ? 'the pool is paused' : reason;
  }

  /** Starts another thread if one call stays first in the queue: those that seem idle may be in a left-over timer. */
  maintain(isFlowing: boolean): void {
    const { caller, supervisor } = this;
    caller.starvation?.maintain(isFlowing);
    if (caller.pending > 0) (this.#heldThreads ??= new HeldThreads(caller, supervisor)).replace();
    if (this.#pinning?.isWaiting) this.#pinning.onChange();
    const mayGrow =
      !isFlowing && !this.#runningAtPause && supervisor.size < caller.settings.threads && !this.#isStarting;
    const queued = mayGrow ? caller.queue.firstQueued() : undefined;
    if (queued && queued === this.#stranded) supervisor.grow(supervisor.size + 1);
    this.#stranded = queued;
  }

  get #isStarting(): boolean {
    return this.supervisor.handles.some(({ stage }) => stage === Stage.Starting);
  }

  #onPinnedQueued(call: Call, queue: PinnedQueue): void {
    if (call.extras?.isLongRunning) return this.#longRunning?.start(call);
    this.#pinning?.onQueued(queue);
    const { handle } = queue;
    if (call.extras?.moved === undefined || !this.#sharesMemory || !handle) return;
    const isIdle = queue.pending === 1 && handle.stage < Stage.Retiring && !this.caller.held(handle.threadIndex).length;
    if (isIdle) this.#awaitClaimBy(handle, call);
    call.sendMoved();
  }

  #awaitClaimBy(idle: ThreadHandle, call: Call): void {
    // A thread that is still starting has run nothing that could hold it up, and is too slow to wait for.
    if (idle.stage !== Stage.Starting) awaitClaim(this.caller, call);
    else if (call.isQueued) this.caller.delivery.assign(call, idle.link);
  }

  /** If a thread is idle, sends it what the call moves now, so that the call starts without this thread yielding. */
  #handOver(call: Call): void {
    const { caller, supervisor } = this;
    if (call.isQueued && caller.calls.size - this.#ownThreads <= caller.settings.threads && !this.hasOtherWork) {
      const holders = caller.calls
        .all()
        .flatMap((other) => (other === call || other.extras?.isLongRunning ? [] : holderOf(other)));
      // An older call that is still queued must not be overtaken.
      if (holders.includes(0)) return;
      supervisor.grow(holders.length + 1);
      const idle = supervisor.handles.find(
        ({ stage, threadIndex }) => stage < Stage.Retiring && !holders.includes(threadIndex),
      );
      if (idle) this.#awaitClaimBy(idle, call);
    }
    call.sendMoved();
  }

  #releaseWarmers(): void {
    const { startFailure } = this.supervisor;
    for (const { resolve, reject } of this.#isStarting ? [] : this.#warmers.splice(0)) {
      if (startFailure) reject(startFailure());
      else resolve();
    }
  }
}
