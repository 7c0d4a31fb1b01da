import { captureContext } from '../context/flow.js';
import { QueueFullError } from '../errors.js';
import { registerWaitHandles } from '../sync/index.js';
import type { Task } from '../task/task.js';
import type { Link } from '../transport/link.js';
import { getPump, type Source } from '../transport/pump.js';
import { holderOf, phaseOf, QueueWriter, takeBack } from '../transport/queue-writer.js';
import { Group, Role, type SchedulerState } from '../transport/scheduler-state.js';
import { CallFlag, Phase } from '../transport/segment.js';
import { Encoder } from '../wire/index.js';
import { Channel, Frame, isOutcome, type Target, type ThreadSettings } from '../wire/messages.js';
import type { Invoke } from './bind.js';
import { callObserver } from './call-observer.js';
import { AT_WORK, CallState } from './call-state.js';
import { CallTable } from './call-table.js';
import { Call } from './call.js';
import type { CallerHost } from './caller-host.js';
import type { Delivery, DeliveryFactory } from './delivery.js';
import type { CallOptions } from './executor.js';
import type { Interned } from './intern-table.js';
import { Metrics } from './metrics.js';
import { ResultReader } from './result-reader.js';
import type { PinnedQueue } from './pinned-queue.js';
import type { Starvation } from './starvation.js';
import { ThreadLinks } from './thread-links.js';
import { Waiters } from './waiters.js';

const MAINTENANCE_MS = 50;
/** The interval while calls are succeeding. It is longer, as each wake-up costs about as much as a call. */
const RELAXED_MAINTENANCE_MS = 250;
const SPIN_MS = 0.1;
/** With every core busy, a spinning caller only slows the threads it waits for. */
const CROWDED_SPIN_MS = 0.008;

export interface SubmitOptions extends CallOptions {
  /** Goes before the call's other bytes, for the thread to read when it claims the call: an actor's key. */
  readonly header?: string | number | bigint;
  /** For a broadcast: the thread that is to run the call. */
  readonly poolIndex?: number;
}

function isPinned({ key, poolIndex, longRunning }: SubmitOptions): boolean {
  return key !== undefined || poolIndex !== undefined || longRunning === true;
}

/**
 * Queues one thread's calls to one set of threads, and settles their tasks. Its `host` provides those threads, and its
 * `delivery` gets the calls to them.
 */
export class Caller implements Source {
  readonly pump = getPump();
  readonly host: CallerHost;
  readonly settings: ThreadSettings;
  readonly scheduler: SchedulerState;
  readonly delivery: Delivery;
  readonly calls = new CallTable<Call>();
  readonly queue = new QueueWriter<Call>((segment) => this.delivery.addSegment(segment));
  readonly pinnedQueues: PinnedQueue[] = [];
  readonly links = new ThreadLinks();
  readonly metrics = new Metrics((threadIndex) => this.host.describeThread?.(threadIndex));
  readonly results = new ResultReader();
  readonly waiters = new Waiters(this);
  /** Calls that are now open generators. They take no place in the queue and do not keep the process alive. */
  streams = 0;
  /** Generators whose reader is waiting, or that have been canceled and have yet to stop. */
  starved = 0;
  /** Callbacks on this thread's stack, each with a blocked pool thread behind it. */
  callbacks = 0;
  /** Set only for a pool's owner. Nested calls cannot starve, as the thread that waits for them runs them too. */
  starvation: Starvation | undefined;
  #isListed = false;
  #isMaintaining = false;
  #lastSucceeded = 0;

  constructor(host: CallerHost, settings: ThreadSettings, scheduler: SchedulerState, delivery: DeliveryFactory) {
    this.host = host;
    this.settings = settings;
    this.scheduler = scheduler;
    this.delivery = delivery(this);
    // A result may hold a handle, though this thread never made one.
    registerWaitHandles();
  }

  /** Calls that wait for a thread or have one. */
  get pending(): number {
    return this.calls.size - this.streams;
  }

  /** How many pending calls do not count as queued. */
  get capacity(): number {
    return this.host.capacity ?? this.settings.threads * this.settings.concurrency;
  }

  /** How many more calls are accepted. */
  get space(): number {
    // After a close, waiting producers go on, and learn from their calls that the pool is closed.
    return this.host.isClosed ? Infinity : this.settings.maxQueue + this.capacity - this.pending;
  }

  get isIdle(): boolean {
    return this.pending + this.starved === 0 && !this.host.hasOtherWork;
  }

  prepare(target: Target): Invoke<SubmitOptions> {
    let interned: Interned | undefined;
    return (args, options) => {
      if (interned === undefined || interned.id === 0) interned = this.links.interned.ofTarget(target);
      return this.#submit(interned, args, options);
    };
  }

  poll(isUrgent = false): boolean {
    let any = this.links.receive();
    this.delivery.flush();
    any = this.results.poll(isUrgent) || any;
    // `idle()` also waits for other threads' nested calls, whose end wakes this thread but sends it no frame.
    const released = this.waiters.releaseIfIdle();
    return this.host.afterPoll?.() || released || any;
  }

  isAwaiting(): boolean {
    return this.host.isAwaiting();
  }

  checkLiveness(): void {
    this.host.checkLiveness?.();
  }

  spinBudgetMs(): number {
    const busy = this.pending + this.starved;
    const { cores, threads } = this.settings;
    if (busy === 0 || cores === 1) return 0;
    // The thread with the `Poller` role is asleep nearly all of the time, so it takes no core.
    const rivals = (this.host.rivals ?? threads) - Number(this.scheduler.holder(Role.Poller) !== 0);
    return Math.min(busy, rivals) < cores ? SPIN_MS : CROWDED_SPIN_MS;
  }

  /** There may be room in the queue, or nothing left to wait for. */
  onCountChange(): void {
    this.#updateListing();
    this.waiters.review();
    this.starvation?.review();
    this.host.onCountChange();
    this.pump.wake();
  }

  addLink(link: Link): void {
    link.listen(Channel.Call, (type, id, input, items) => {
      if (isOutcome(type)) this.delivery.onOutcome(link, id);
      this.calls.get(id)?.onFrame(type, input, items);
    });
    this.links.add(link);
    this.delivery.addLink(link);
    this.#updateListing();
  }

  removeLink(link: Link): void {
    this.delivery.removeLink(link);
    this.links.remove(link);
    this.#updateListing();
  }

  linkTo(threadIndex: number): Link | undefined {
    return this.host.findLink ? this.host.findLink(threadIndex) : this.links.find(threadIndex);
  }

  /** The calls that threads have claimed and not answered; with an index, those of one thread. */
  held(threadIndex?: number): Call[] {
    const isWanted = (call: Call): boolean => threadIndex === undefined || holderOf(call) === threadIndex;
    const claimed = this.queue.claimed().concat(...this.pinnedQueues.map(({ writer }) => writer.claimed()));
    return claimed.filter((call) => call.is(AT_WORK) && isWanted(call));
  }

  /** The thread that had the call has not started it, and will not. */
  requeue(call: Call): void {
    if (call.state === CallState.Stopping) return call.transitionToFinishing('canceled', undefined);
    if (call.state !== CallState.Pending) return;
    takeBack(call);
    this.#queueOf(call).requeue(call, CallFlag.Retried);
    this.host.onQueued(call);
  }

  /** Forgets a call that has ended. */
  release(call: Call): void {
    const { id, extras } = call;
    call.target.users--;
    if (id >= 0) this.calls.delete(call);
    // What it moved may reach the thread after the call has ended there.
    if (extras?.hasSentMoved && phaseOf(call) !== Phase.Started) call.link?.sendEmpty(Frame.Forget, id);
    if (extras?.sample) extras.sample.threadIndex = holderOf(call);
    this.#queueOf(call).release(call);
    if (extras === undefined) return;
    if (extras.queue) this.host.unpin?.(call);
    if (extras.stream) this.streams--;
    for (const interned of extras.interned ?? []) interned.users--;
    if (extras.session === undefined) return;
    this.starvation?.forget(call);
    this.links.forgetAhead(id);
  }

  #submit(target: Interned, args: unknown[], options: SubmitOptions | undefined): Task<unknown> {
    const call = new Call(this, target, args, options?.priority ?? 0);
    const task = call.task as Task<unknown>;
    target.users++;
    this.waiters.onCall();
    if (options?.signal?.aborted) {
      call.transitionToEnded('canceled', options.signal.reason);
      return task;
    }
    const encoder = Encoder.take();
    try {
      this.host.requireOpen();
      if (this.pending >= this.settings.maxQueue && !options?.longRunning) this.requireSpace(1);
      encoder.toProcess = call.isProcess;
      if (options?.header !== undefined) encoder.value(options.header, 'key');
      const context = captureContext();
      if (context !== undefined) encoder.value(context, 'context');
      encoder.leavesGaps = true;
      encoder.args(args, call);
      if (options !== undefined && isPinned(options)) this.#pin(call, options, encoder);
      encoder.commit();
      this.#enqueue(call, encoder, context === undefined ? 0 : CallFlag.HasContext);
    } catch (error) {
      call.transitionToEnded('faulted', error);
      return task;
    } finally {
      call.args = undefined;
      encoder.release();
    }
    call.transitionToPending(options);
    this.metrics.onAccepted(call);
    this.host.onQueued(call);
    if (this.starvation?.isWatching) this.starvation.onCall(call);
    callObserver.onCall?.(call, this);
    if (!this.#isListed) this.#updateListing();
    if (!this.#isMaintaining) this.#scheduleMaintenance(MAINTENANCE_MS);
    this.pump.expectFrame();
    return task;
  }

  #pin(call: Call, options: SubmitOptions, { moves }: Encoder): void {
    if (moves && options.poolIndex !== undefined) {
      throw new TypeError('A broadcast sends its arguments to every thread, so none can be moved with transfer().');
    }
    this.host.pin?.(call, options);
  }

  #queueOf({ extras }: Call): QueueWriter<Call> {
    return extras?.queue?.writer ?? this.queue;
  }

  /** Throws unless this many more calls are accepted. */
  requireSpace(calls: number): void {
    if (this.space < calls) this.poll(true);
    if (this.space >= calls) return;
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
    let internedIds: number[] | undefined;
    if (items !== undefined && transfers?.length) {
      // What is moved can go to one thread only, so it stays here until one has claimed the call.
      call.extend().moved = { items, transfers };
      flags |= CallFlag.HasMoved;
      this.links.interned.keepConstants(items);
    } else if (items !== undefined) {
      const interned = (call.extend().interned = items.map((item) => this.links.interned.useItem(item)));
      internedIds = interned.map(({ id }) => id);
    }
    this.calls.add(call);
    if (call.extras?.queue) flags |= CallFlag.Pinned;
    this.#queueOf(call).push(call, call.target.id, flags, encoder, internedIds);
  }

  /** With no thread and no call, the pump does not refer to the caller, so a pool that was dropped can be collected. */
  #updateListing(): void {
    const isNeeded = this.links.all.length > 0 || this.calls.size > 0;
    if (isNeeded === this.#isListed) return;
    this.#isListed = isNeeded;
    if (isNeeded) this.pump.add(this);
    else this.pump.remove(this);
  }

  #scheduleMaintenance(ms: number): void {
    this.#isMaintaining = true;
    this.pump.timers.start(ms, () => this.#maintain());
  }

  /** Runs every so often while there are calls: gives back memory, and looks for calls that nothing will start. */
  #maintain(): void {
    this.#isMaintaining = false;
    this.links.interned.sweep();
    this.metrics.relax();
    const { succeeded } = this.metrics.counts;
    const isFlowing = succeeded !== this.#lastSucceeded;
    this.#lastSucceeded = succeeded;
    this.host.maintain?.(isFlowing);
    if (isFlowing || this.pending > 0) this.#scheduleMaintenance(isFlowing ? RELAXED_MAINTENANCE_MS : MAINTENANCE_MS);
    if (isFlowing) return;
    if (this.pending === 0) {
      this.calls.shrink();
      for (const queue of [this.queue, ...this.pinnedQueues.map(({ writer }) => writer)]) {
        if (queue.isOversized) queue.shrink();
      }
    } else if (!this.scheduler.paused && this.queue.firstQueued()) {
      // The thread that was woken for it may be busy with a timer that an earlier call left there.
      if (this.scheduler.count(Group.Free) > 0) this.scheduler.wakeAll();
    }
  }
}
