import { ClosedError, NotSupportedError } from '../errors.js';
import { beforeExit, receivesWhileBlocked } from '../platform/index.js';
import { getPump } from '../transport/pump.js';
import { holderOf } from '../transport/queue-writer.js';
import { Group, SchedulerState } from '../transport/scheduler-state.js';
import { AT_WORK } from './call-state.js';
import type { Call } from './call.js';
import type { CallerHost } from './caller-host.js';
import { Caller } from './caller.js';
import { awaitClaim, ClaimDelivery } from './claim-delivery.js';
import type { PoolConfig } from './options.js';
import { PushDelivery } from './push-delivery.js';
import { Shutdown } from './shutdown.js';
import { Starvation } from './starvation.js';
import { Supervisor } from './supervisor.js';
import { Stage } from './thread-handle.js';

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
  if (!receivesWhileBlocked && !supervisor.handles.some(({ wasReady, stage }) => wasReady && stage < Stage.Ending)) {
    throw new NotSupportedError('A browser starts no thread for one that is blocked. Await pool.warm() first.');
  }
  const { threads, concurrency } = caller.settings;
  const isJammed = caller.callbacks + (caller.starvation?.waitingSlots ?? 0) / concurrency >= threads;
  return isJammed && call.isQueued ? 'every thread of the pool waits for a callback of the blocked one' : undefined;
}

/** A pool on the thread that made it: decides when threads start, and pauses and closes the pool. */
export class PoolOwner implements CallerHost {
  readonly caller: Caller;
  readonly supervisor: Supervisor;
  readonly #sharesMemory: boolean;
  readonly #warmers: { resolve(): void; reject(error: unknown): void }[] = [];
  #shutdown: Shutdown | undefined;
  /** While paused: the calls that had a thread then. */
  #runningAtPause: Call[] | undefined;
  /** The first queued call at the last maintenance, if none had succeeded since the one before. */
  #stranded: Call | undefined;

  constructor(config: PoolConfig) {
    [this.caller, this.supervisor] = createOwnerCaller(this, config);
    this.#sharesMemory = config.launcher.sharesMemory;
    this.caller.starvation = new Starvation(this.caller);
    this.supervisor.observers.push({ onChange: () => this.#releaseWarmers() });
  }

  get isClosed(): boolean {
    return this.#shutdown !== undefined;
  }

  get capacity(): number | undefined {
    return this.#runningAtPause?.filter((call) => call.is(AT_WORK)).length;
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
    this.supervisor.grow();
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
    const { caller, supervisor } = this;
    const isOffered = caller.delivery.offer();
    if (supervisor.size < caller.settings.threads) {
      // The count of pending calls misses threads that are busy with nested calls or generators.
      const isShort = !isOffered && (caller.streams > 0 || this.hasOtherWork);
      if (isShort || caller.pending > supervisor.size) supervisor.grow(supervisor.size + Number(isShort));
    }
    if (call.extras?.moved !== undefined && this.#sharesMemory) this.#handOver(call);
  }

  onCountChange(): void {
    this.#shutdown?.advance();
  }

  afterPoll(): boolean {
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

  /** The count of pending calls also misses a thread that is busy with a timer that an earlier call left on it. */
  maintain(isFlowing: boolean): void {
    const { caller, supervisor } = this;
    caller.starvation?.maintain(isFlowing);
    const mayGrow =
      !isFlowing && !this.#runningAtPause && supervisor.size < caller.settings.threads && !this.#isStarting;
    const queued = mayGrow ? caller.queue.firstQueued() : undefined;
    if (queued && queued === this.#stranded) supervisor.grow(supervisor.size + 1);
    this.#stranded = queued;
  }

  get #isStarting(): boolean {
    return this.supervisor.handles.some(({ stage }) => stage === Stage.Starting);
  }

  /** If a thread is idle, sends it what the call moves now, so that the call starts without this thread yielding. */
  #handOver(call: Call): void {
    const { caller, supervisor } = this;
    if (call.isQueued && caller.calls.size <= caller.settings.threads && !this.hasOtherWork) {
      const holders = caller.calls.all().flatMap((other) => (other === call ? [] : holderOf(other)));
      // An older call that is still queued must not be overtaken.
      if (holders.includes(0)) return;
      supervisor.grow(holders.length + 1);
      const idle = supervisor.handles.find(
        ({ stage, threadIndex }) => stage < Stage.Retiring && !holders.includes(threadIndex),
      );
      // A thread that is still starting has run nothing that could hold it up, and is too slow to wait for.
      if (idle?.stage === Stage.Starting) void (call.isQueued && caller.delivery.assign(call, idle.link));
      else if (idle) awaitClaim(caller, call);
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
