import { captureContext } from '../context/flow.js';
import { QueueFullError } from '../errors.js';
import { registerWaitHandles } from '../sync/index.js';
import type { Task } from '../task/task.js';
import type { FrameHandler, Link } from '../transport/link.js';
import { getPump, type Source } from '../transport/pump.js';
import { holderOf, phaseOf, QueueWriter, takeBack, type SegmentAllocator } from '../transport/queue-writer.js';
import { Group, type SchedulerState } from '../transport/scheduler-state.js';
import { CallFlag, Phase, type Segment } from '../transport/segment.js';
import { Encoder, type Decoder } from '../wire/index.js';
import { Frame, type FrameType, type Target, type ThreadSettings } from '../wire/messages.js';
import type { Invoke } from './bind.js';
import { CallTable } from './call-table.js';
import { Call } from './call.js';
import type { CallOptions } from './executor.js';
import type { Loans } from './loans.js';
import { Metrics } from './metrics.js';
import { Peers } from './peers.js';
import { WaitingRoom } from './room.js';
import type { Interned } from './intern-table.js';

/** A call whose module ends the thread that loads it would otherwise go round forever. */
const MOST_FALSE_STARTS = 3;
const MAINTENANCE_MS = 50;
const SPIN_MS = 0.1;
/** With every core busy, a spinning caller only slows the threads it waits for. */
const CROWDED_SPIN_MS = 0.008;

export interface SubmitOptions extends CallOptions {
  /** Goes before the call's other bytes, for the thread to read when it claims the call: an actor's key. */
  readonly header?: string | number;
}

/** One caller's side of a pool: it queues calls and settles their tasks. The owner has one, as has a nesting thread. */
export abstract class Dispatcher implements Source {
  readonly pump = getPump();
  readonly settings: ThreadSettings;
  readonly scheduler: SchedulerState;
  readonly calls = new CallTable<Call>();
  readonly metrics = new Metrics();
  readonly peers = new Peers();
  /** Calls that are now open generators. They take no place in the queue and do not keep the process alive. */
  streams = 0;
  /** Generators whose reader is waiting, or that have been canceled and have yet to stop. */
  starved = 0;
  /** Callbacks on this thread's stack, each with a blocked pool thread behind it. */
  callbacks = 0;
  /** Only the owner needs them: a pool thread that waits runs its nested calls anyway. */
  loans: Loans | undefined;
  protected readonly queue = new QueueWriter((segment) => this.announce([segment], this.peers.links));
  readonly #idleWaiters: (() => void)[] = [];
  #room: WaitingRoom | undefined;
  #isMaintaining = false;
  #lastCount = 0;

  constructor(settings: ThreadSettings, scheduler: SchedulerState) {
    this.settings = settings;
    this.scheduler = scheduler;
    // A result may hold a handle, though this thread never made one.
    registerWaitHandles();
  }

  /** Throws if no call is accepted now. */
  protected abstract requireOpen(): void;
  /** A call has been queued: wakes or starts a thread for it. */
  protected abstract onQueued(call: Call): void;
  /** A thread that is certain to have nothing else to do. */
  protected abstract idleLink(): Link | undefined;
  /** A call that was canceled `grace` ago still runs on the thread in `place`. */
  abstract onOverdue(threadIndex: number): void;
  abstract deadlockReason(call: Call): string | undefined;
  abstract onPoll(call: Call): void;

  /** Calls that wait for a thread or have one. */
  get pending(): number {
    return this.calls.size - this.streams;
  }

  /** How many pending calls do not count as queued. */
  get capacity(): number {
    return this.settings.threads * this.settings.concurrency;
  }

  get isIdle(): boolean {
    return this.pending + this.starved === 0;
  }

  prepare(target: Target): Invoke<SubmitOptions> {
    let internedValue: Interned | undefined;
    return (args, options) => {
      if (internedValue === undefined || internedValue.id === 0) internedValue = this.peers.interned.ofTarget(target);
      return this.#submit(internedValue, args, options);
    };
  }

  room(): Promise<void> {
    return (this.#room ??= new WaitingRoom(() => this.space())).enter();
  }

  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#idleWaiters.push(resolve);
      this.#releaseIdleWaiters();
    });
  }

  poll(): boolean {
    const any = this.peers.receive();
    return this.#releaseIdleWaiters() || any;
  }

  isAwaiting(): boolean {
    return !this.isIdle;
  }

  spinBudgetMs(): number {
    const busy = this.pending + this.starved;
    if (busy === 0 || this.settings.cores === 1) return 0;
    return Math.min(busy, this.rivals) < this.settings.cores ? SPIN_MS : CROWDED_SPIN_MS;
  }

  /** There may be room in the queue, or nothing left to wait for. */
  onCountChange(): void {
    this.#room?.admit();
    this.loans?.review();
    this.#releaseIdleWaiters();
    this.pump.wake();
  }

  /** Starts to use a thread. `onOther` gets the frames that are not about a call. */
  addLink(link: Link, onOther?: FrameHandler['onFrame']): void {
    const onFrame = (type: FrameType, id: number, input: Decoder, items: unknown[] | undefined): void => {
      if (type > Frame.Timing && type !== Frame.Parked) onOther?.(type, id, input, items);
      else this.calls.get(id)?.onFrame(type, input, items);
    };
    this.peers.add(link, onFrame);
    this.announce(this.queue.segments, [link]);
  }

  /** Calls are pending, and none has succeeded for a while. */
  protected onStall(): void {}

  /** The calls that threads have. */
  taken(): Call[] {
    return this.calls.all().filter((call) => holderOf(call) !== 0);
  }

  hasStarted(call: Call): boolean {
    return phaseOf(call) === Phase.Started;
  }

  linkTo(threadIndex: number): Link | undefined {
    return this.peers.find(threadIndex);
  }

  /**
   * Settles what the thread in `place` had: calls it started fault with `error`, and the others are queued again.
   * This happens when it is given up on, and once more when it is `gone`, as it may claim and answer until then.
   */
  recover(threadIndex: number, error: () => unknown, gone: boolean): void {
    this.poll();
    const link = this.linkTo(threadIndex);
    if (gone && link) this.peers.remove(link);
    for (const call of this.taken()) {
      if (!this.calls.has(call) || holderOf(call) !== threadIndex) continue;
      if (call.extras?.isCanceled) {
        if (gone) call.end('canceled', undefined);
      } else if (phaseOf(call) === Phase.Started || call.extras?.isDelivered) call.end('faulted', error());
      else if (gone) this.#retry(call, error);
    }
  }

  /** Faults every call that no thread has. */
  failQueued(error: () => unknown): void {
    for (const call of this.calls.all()) {
      if (call.allocator?.segment.transitionToWithdrawn(call.number)) call.end('faulted', error());
    }
  }

  /** Forgets a call that has ended. */
  release(call: Call): void {
    call.target.users--;
    if (call.id >= 0) this.calls.delete(call);
    this.queue.release(call);
    const { extras } = call;
    if (extras === undefined) return;
    if (extras.session) this.loans?.forget(call);
    if (extras.stream) this.streams--;
    if (extras.stream && extras.isCanceled) this.starved--;
    for (const internedValue of extras.interned ?? []) internedValue.users--;
    if (extras.session) this.peers.forgetAhead(call.id);
  }

  /** In one frame: a thread that knew only some of them would start calls out of turn. */
  protected announce(segments: readonly Segment[], links: readonly Link[]): void {
    const buffers = segments.map((segment) => segment.buffer);
    if (buffers.length > 0) for (const link of links) link.sendItems(Frame.Segment, 0, buffers);
  }

  /** How many threads may be busy with this caller's calls. */
  protected get rivals(): number {
    return this.settings.threads;
  }

  /** How many more calls are accepted. */
  protected space(): number {
    return this.settings.maxQueue + this.capacity - this.pending;
  }

  #submit(target: Interned, args: unknown[], options: SubmitOptions | undefined): Task<unknown> {
    const call = new Call(this, target, args, options?.priority ?? 0);
    const task = call.task as Task<unknown>;
    target.users++;
    this.#room?.onCall();
    if (options?.signal?.aborted) {
      call.end('canceled', options.signal.reason);
      return task;
    }
    const encoder = Encoder.take();
    try {
      this.requireOpen();
      if (this.pending >= this.settings.maxQueue) this.#requireSpace();
      if (options?.header !== undefined) encoder.value(options.header, 'key');
      const context = captureContext();
      if (context !== undefined) encoder.value(context, 'context');
      encoder.args(args, call);
      encoder.commit();
      this.#enqueue(call, encoder, context === undefined ? 0 : CallFlag.HasContext);
    } catch (error) {
      call.end('faulted', error);
      return task;
    } finally {
      call.args = undefined;
      encoder.release();
    }
    // A priority lets it be claimed while older calls are still queued.
    if (call.priority !== 0) this.calls.promote(call);
    if (options !== undefined) call.limit(options);
    if (this.loans?.isServing) this.loans.onCall(call);
    this.metrics.onAccepted(call);
    this.onQueued(call);
    this.pump.wake();
    if (!this.#isMaintaining) this.#scheduleMaintenance();
    return task;
  }

  #requireSpace(): void {
    if (this.space() <= 0) this.poll();
    if (this.space() > 0) return;
    throw new QueueFullError(
      `The queue is full: maxQueue is ${this.settings.maxQueue}. Await pool.room() before each call, or raise maxQueue.`,
    );
  }

  #enqueue(call: Call, encoder: Encoder, flags: number): void {
    const sample = this.metrics.sample();
    if (sample !== undefined) {
      call.extend().sample = sample;
      flags |= CallFlag.Timed;
    }
    const { items, transfers } = encoder;
    if (items !== undefined && transfers?.length) return this.#enqueueMoved(call, encoder, flags, { items, transfers });
    const interned = items && (call.extend().interned = items.map((item) => this.peers.interned.useItem(item)));
    const internedIds = interned?.map((internedValue) => internedValue.id);
    this.calls.add(call);
    this.queue.push(call, call.target.id, flags, encoder, internedIds, 0);
  }

  /** What is moved can go to one thread only: to an idle one now, or else to the one that claims the call and asks. */
  #enqueueMoved(call: Call, encoder: Encoder, flags: number, moved: { items: unknown[]; transfers: object[] }): void {
    const link = this.idleLink();
    this.calls.add(call);
    this.queue.push(call, call.target.id, flags | CallFlag.HasMoved, encoder, undefined, link?.peer ?? 0);
    if (link === undefined) return void (call.extend().moved = moved);
    call.extend().isDelivered = true;
    link.sendItems(
      Frame.Assign,
      call.id,
      [(call.allocator as SegmentAllocator).segment.buffer, call.number, moved.items],
      moved.transfers,
    );
  }

  #retry(call: Call, error: () => unknown): void {
    takeBack(call);
    if (++call.extend().falseStarts >= MOST_FALSE_STARTS) return call.end('faulted', error());
    this.queue.requeue(call);
    this.onQueued(call);
  }

  #releaseIdleWaiters(): boolean {
    if (this.#idleWaiters.length === 0 || !this.isIdle) return false;
    for (const resolve of this.#idleWaiters.splice(0)) resolve();
    return true;
  }

  #scheduleMaintenance(): void {
    this.#isMaintaining = true;
    this.pump.timers.start(MAINTENANCE_MS, () => this.#maintain());
  }

  #maintain(): void {
    this.#isMaintaining = false;
    this.peers.interned.sweep();
    this.metrics.relax();
    this.loans?.relax();
    const count = this.metrics.counts.succeeded;
    const isFlowing = count !== this.#lastCount;
    this.#lastCount = count;
    if (this.pending > 0) {
      // A thread that looked free when it was woken may be busy with a timer that an earlier call left on it.
      const mayBeStranded = !isFlowing && !this.scheduler.paused && this.scheduler.count(Group.Free) > 0;
      if (!isFlowing && !this.scheduler.paused) this.onStall();
      if (mayBeStranded && this.calls.all().some((call) => phaseOf(call) === Phase.Queued)) this.scheduler.wakeAll();
    } else if (!isFlowing) {
      this.calls.shrink();
      if (this.queue.isOversized) this.queue.shrink();
      return;
    }
    this.#scheduleMaintenance();
  }
}
