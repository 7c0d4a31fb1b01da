import { ClosedError, NotSupportedError } from '../errors.js';
import { beforeExit, hasSharedMemory, receivesWhileBlocked } from '../platform/index.js';
import type { Link } from '../transport/link.js';
import { getPump } from '../transport/pump.js';
import { holderOf, phaseOf } from '../transport/queue-writer.js';
import { SchedulerState } from '../transport/scheduler-state.js';
import { Phase } from '../transport/segment.js';
import type { Call } from './call.js';
import { Supervisor } from './supervisor.js';
import { Dispatcher } from './dispatcher.js';
import { Loans } from './loans.js';
import { Stage } from './thread-handle.js';
import type { PoolConfig } from './options.js';
import { Shutdown } from './shutdown.js';

let flushesAtExit = false;

/** The side of a pool on the thread that made it: besides making calls, it starts and ends the threads. */
export class OwnerDispatcher extends Dispatcher {
  readonly supervisor: Supervisor;
  readonly #warmers: { resolve(): void; reject(error: unknown): void }[] = [];
  #shutdown: Shutdown | undefined;
  /** While paused: the calls that had a thread then. */
  #runningAtPause: Call[] | undefined;
  #isListed = false;
  /** A call that was queued at the last stall. */
  #strandedId = -1;

  constructor(config: PoolConfig) {
    super(config.settings, new SchedulerState(getPump().table));
    // Output that threads have sent is still written if the process exits at once.
    if (!flushesAtExit) beforeExit(() => getPump().refresh());
    flushesAtExit = true;
    if (hasSharedMemory) this.loans = new Loans(this);
    this.supervisor = new Supervisor(config, this, () => this.#onThreadsChange());
    this.supervisor.grow();
  }

  get isClosed(): boolean {
    return this.#shutdown !== undefined;
  }

  override get capacity(): number {
    return this.#runningAtPause?.filter((call) => this.calls.has(call)).length ?? super.capacity;
  }

  override get isIdle(): boolean {
    return super.isIdle && !this.supervisor.hasNestedCalls;
  }

  override poll(): boolean {
    const any = super.poll();
    return (this.#shutdown !== undefined && this.#shutdown.advance()) || any;
  }

  override isAwaiting(): boolean {
    // After a close has timed out, the calls that it canceled have yet to stop.
    if (this.#shutdown) return !this.#shutdown.isDone || this.calls.size > 0;
    return super.isAwaiting() || this.#warmers.length > 0;
  }

  override onCountChange(): void {
    this.#updateListing();
    super.onCountChange();
    this.#shutdown?.advance();
  }

  /** The owner's calls are claimed in order, unless they have a priority or are retried. */
  override taken(): Call[] {
    const isInLine = (call: Call): boolean =>
      call.allocator?.segment.ranked === false && phaseOf(call) === Phase.Queued;
    return this.calls.front(isInLine).filter((call) => holderOf(call) !== 0);
  }

  checkLiveness(): void {
    this.supervisor.checkLiveness();
  }

  onOverdue(threadIndex: number): void {
    this.supervisor.dismiss(threadIndex);
  }

  deadlockReason(call: Call): string | undefined {
    if (
      !receivesWhileBlocked &&
      !this.supervisor.handles.some(({ wasReady, stage }) => wasReady && stage < Stage.Ending)
    ) {
      throw new NotSupportedError('A browser starts no thread for one that is blocked. Await pool.warm() first.');
    }
    // A timeout ends the wait, and a running call may call back and resume the pool.
    const isPausedForGood = this.#runningAtPause && this.capacity === 0 && call.extras?.timer === undefined;
    const { threads, concurrency } = this.settings;
    const isJammed = this.callbacks + (this.loans?.stalled ?? 0) / concurrency >= threads;
    if ((!isPausedForGood && !isJammed) || phaseOf(call) !== Phase.Queued) return undefined;
    return isPausedForGood ? 'the pool is paused' : 'every thread of the pool waits for a callback of the blocked one';
  }

  onPoll(): void {}

  warm(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.requireOpen();
      this.supervisor.grow(this.settings.threads);
      this.#warmers.push({ resolve, reject });
      this.#onThreadsChange();
    });
  }

  pause(): void {
    if (this.#shutdown || this.#runningAtPause) return;
    this.scheduler.paused = true;
    this.#runningAtPause = this.taken().filter((call) => !call.extras?.stream);
  }

  resume(): void {
    this.scheduler.paused = false;
    this.#runningAtPause = undefined;
    this.scheduler.wakeAll();
    this.supervisor.grow();
    this.onCountChange();
  }

  close(timeoutMs: number): Promise<void> {
    if (this.#shutdown === undefined) {
      this.#shutdown = new Shutdown(this);
      this.supervisor.floor = 0;
      this.resume();
    }
    this.#shutdown.limit(timeoutMs);
    return this.#shutdown.done;
  }

  protected override space(): number {
    // Waiting producers go on, and learn from their calls that the pool is closed.
    return this.#shutdown ? Infinity : super.space();
  }

  protected requireOpen(): void {
    if (this.#shutdown) throw new ClosedError('The pool has been closed and takes no more calls. Make a new one.');
  }

  protected onQueued(): void {
    const { supervisor } = this;
    const isOffered = this.#runningAtPause !== undefined || this.scheduler.offer(false);
    if (supervisor.size === this.settings.threads) return;
    // A paused pool starts no thread, but its calls keep the process alive.
    this.#updateListing();
    // The count of pending calls misses threads that are busy with nested calls or generators.
    const isShort = !isOffered && (this.streams > 0 || supervisor.hasNestedCalls);
    if (isShort || this.pending > supervisor.size) supervisor.grow(supervisor.size + Number(isShort));
  }

  /** The count of pending calls also misses a thread that is busy with what an earlier call left on it. */
  protected override onStall(): void {
    const { supervisor } = this;
    const mayGrow =
      supervisor.size < this.settings.threads && !supervisor.handles.some(({ stage }) => stage === Stage.Starting);
    const queued = mayGrow ? this.calls.all().find((call) => phaseOf(call) === Phase.Queued) : undefined;
    if (queued?.id === this.#strandedId) supervisor.grow(supervisor.size + 1);
    this.#strandedId = queued?.id ?? -1;
  }

  protected idleLink(): Link | undefined {
    if (this.#runningAtPause || this.supervisor.hasNestedCalls || this.calls.size >= this.settings.threads)
      return undefined;
    const holders = this.calls.all().map(holderOf);
    // A call that is still queued must not be overtaken.
    if (holders.includes(0)) return undefined;
    this.supervisor.grow(holders.length + 1);
    return this.supervisor.handles.find(
      ({ stage, threadIndex }) => stage < Stage.Retiring && !holders.includes(threadIndex),
    )?.link;
  }

  /** Without threads or calls nothing refers to the pool, so one that was dropped can be collected. */
  #updateListing(): void {
    const isNeeded = this.supervisor.handles.length > 0 || this.calls.size > 0;
    if (isNeeded === this.#isListed) return;
    this.#isListed = isNeeded;
    if (isNeeded) this.pump.add(this);
    else this.pump.remove(this);
  }

  #onThreadsChange(): void {
    const { handles, startFailure } = this.supervisor;
    if (!handles.some(({ stage }) => stage === Stage.Starting)) {
      for (const { resolve, reject } of this.#warmers.splice(0)) {
        if (startFailure) reject(startFailure());
        else resolve();
      }
    }
    this.onCountChange();
  }
}
