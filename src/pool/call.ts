import type { Conduit } from '../live/line.js';
import { liveKindOf, readLiveMessage, Session } from '../live/session.js';
import { RemoteGenerator, StreamReceiver } from '../live/stream-receiver.js';
import { receivesWhileBlocked } from '../platform/index.js';
import { onAbort, timeoutError } from '../task/abort.js';
import { Task, type FinalStatus, type Work } from '../task/task.js';
import { holderOf, takeBack, type SegmentAllocator, type QueueEntry } from '../transport/queue-writer.js';
import { padded } from '../transport/ring.js';
import { Group } from '../transport/scheduler-state.js';
import { Phase } from '../transport/segment.js';
import type { Timer } from '../transport/timers.js';
import type { Decoder, Encoder, LiveWriter } from '../wire/index.js';
import { Frame, type FrameType } from '../wire/messages.js';
import type { Dispatcher } from './dispatcher.js';
import type { CallOptions } from './executor.js';
import type { Sample } from './metrics.js';
import type { Interned } from './intern-table.js';

/** What only some calls have. Kept apart, as a million plain calls may be queued. */
export class CallExtras {
  session: Session | undefined;
  sample: Sample | undefined;
  interned: Interned[] | undefined;
  /** What the call moves to its thread, until a thread has it. */
  moved: { items: unknown[]; transfers: object[] } | undefined;
  /** Whether a thread has been given the parcel, so that the call cannot go to another. */
  isDelivered = false;
  stream: StreamReceiver | undefined;
  /** The timeout, and after a cancellation the grace period. */
  timer: Timer | undefined;
  unlisten: (() => void) | undefined;
  /** Set once the task is complete but the work is not. */
  markStopped: (() => void) | undefined;
  isCanceled = false;
  /** How many threads died between claiming the call and starting it. */
  falseStarts = 0;
}

/** The caller's record of a call, from when it is made until its work has ended. */
export class Call implements QueueEntry, Work, LiveWriter, Conduit {
  id = -1;
  readonly priority: number;
  allocator: SegmentAllocator | undefined = undefined;
  number = 0;
  finalState = 0;
  /** Dropped once it is complete, so that an unread generator can be collected. */
  task: Task<unknown> | undefined = new Task(this);
  readonly target: Interned;
  /** Only while they are being encoded. */
  args: readonly unknown[] | undefined;
  extras: CallExtras | undefined = undefined;
  readonly #dispatcher: Dispatcher;

  constructor(dispatcher: Dispatcher, target: Interned, args: readonly unknown[], priority: number) {
    this.#dispatcher = dispatcher;
    this.target = target;
    this.args = args;
    this.priority = priority;
  }

  extend(): CallExtras {
    return (this.extras ??= new CallExtras());
  }

  /** Arranges for the caller to give up. */
  limit({ signal, timeout }: CallOptions): void {
    if (signal) this.extend().unlisten = onAbort(signal, () => this.giveUp(signal.reason));
    if (timeout !== undefined && timeout < Infinity) {
      this.extend().timer = this.#dispatcher.pump.timers.start(timeout, () => {
        // A caller that was busy may have an answer waiting that came in time.
        if (!this.#ranHere()) this.poll();
        this.giveUp(timeoutError(timeout));
      });
    }
  }

  /** Cancels the task, or the generator that it resolved to. */
  giveUp(reason: unknown): void {
    (this.task ?? this).cancel(reason);
  }

  claim(value: object): unknown[] | undefined {
    const { args = [] } = this;
    const kind = liveKindOf(value, args);
    return kind && this.#openSession().lend(kind, value, args);
  }

  hasStarted(): boolean {
    return this.#dispatcher.hasStarted(this);
  }

  deadlockReason(): string | undefined {
    if (!receivesWhileBlocked) this.#dispatcher.linkTo(holderOf(this))?.requireReachable(this.id);
    if (this.extras?.session?.listeners) return 'the callback that is blocking belongs to it';
    if (this.extras?.session?.debts)
      return "its function awaits a callback or stream that needs this thread's event loop";
    return this.#dispatcher.deadlockReason(this);
  }

  onPoll(): void {
    this.#dispatcher.onPoll(this);
  }

  cancel(reason: unknown): void {
    const dispatcher = this.#dispatcher;
    if (!dispatcher.calls.has(this) || this.extras?.isCanceled) return;
    if (takeBack(this) === Phase.Withdrawn) return this.end('canceled', reason);
    const extras = this.extend();
    extras.isCanceled = true;
    this.#detach('canceled', reason);
    if (extras.stream) this.onStarved(1);
    extras.stream?.abort(reason);
    const threadIndex = holderOf(this);
    dispatcher.linkTo(threadIndex)?.sendThrown(Frame.Cancel, this.id, reason);
    const { timers } = dispatcher.pump;
    timers.cancel(extras.timer);
    const { grace } = dispatcher.settings;
    if (grace < Infinity) extras.timer = timers.start(grace, () => this.#checkOverdue(threadIndex));
  }

  sendLive(encoder: Encoder): void {
    const dispatcher = this.#dispatcher;
    if (this.hasStarted()) return dispatcher.linkTo(holderOf(this))?.send(Frame.Live, this.id, encoder);
    const { length, items } = encoder;
    const bytes = encoder.bytes.slice(0, padded(length));
    const words = new Int32Array(bytes.buffer);
    dispatcher.peers.sendAhead(this.id, { bytes, words, length, items, transfers: undefined });
  }

  poll(): void {
    this.#dispatcher.poll();
  }

  onStarved(change: number): void {
    this.#dispatcher.starved += change;
    this.#dispatcher.onCountChange();
  }

  onCallback(change: number): void {
    this.#dispatcher.callbacks += change;
  }

  onDebt(isOwing: boolean): void {
    this.#dispatcher.loans?.setOwing(this, isOwing);
  }

  serve<R>(fn: () => R, isAsync: boolean): R {
    const { loans } = this.#dispatcher;
    return loans ? loans.serve(this, fn, isAsync) : fn();
  }

  /** A frame about this call, from the thread that has it. */
  onFrame(type: FrameType, input: Decoder, items: unknown[] | undefined): void {
    const { extras } = this;
    if (type === Frame.Live) return extras?.session?.deliver(readLiveMessage(input));
    if (type === Frame.Stream) return this.#openStream();
    if (type === Frame.Fetch) return this.#sendMoved();
    if (type === Frame.Parked) return void (this.extend().falseStarts = 0);
    if (type === Frame.Moved) return this.#takeMovedBack(items as unknown[]);
    let value: unknown;
    try {
      value = input.value();
    } catch (error) {
      return this.end('faulted', error);
    }
    if (extras?.timer !== undefined && !extras.isCanceled && this.#ranHere()) this.#dispatcher.pump.timers.fireDue();
    if (type === Frame.Result) this.end('succeeded', value);
    else if (type === Frame.Timing) this.#dispatcher.metrics.record(extras?.sample as Sample, value as number[]);
    else if (type === Frame.Error) this.end('faulted', value);
    else if (type === Frame.Canceled) this.end('canceled', value);
    // The caller's own reason, not a copy, as a local call would throw.
    else this.end('canceled', extras?.session?.ends[value as number].signal?.reason);
  }

  /** The work has ended, or will never start. */
  end(status: FinalStatus, outcome: unknown): void {
    const { task, extras } = this;
    if (extras?.session) {
      const { session } = extras;
      if (session.listeners > 0) return void (session.afterListeners ??= this.end.bind(this, status, outcome));
      if (session.failure && status === 'succeeded') [status, outcome] = ['faulted', session.failure.error];
    }
    this.task = undefined;
    this.#dispatcher.release(this);
    if (extras !== undefined) {
      this.#dispatcher.pump.timers.cancel(extras.timer);
      extras.unlisten?.();
      extras.stream?.end(status !== 'succeeded', outcome);
      extras.session?.close();
    }
    if (task !== undefined) {
      this.#dispatcher.metrics.onSettled(this, status, outcome);
      task.settle(status, outcome);
    }
    extras?.markStopped?.();
    this.#dispatcher.onCountChange();
  }

  /** A call that ran on its caller's own thread has kept its timeout from firing. */
  #ranHere(): boolean {
    return holderOf(this) === this.#dispatcher.pump.threadIndex;
  }

  /** The thread is barred from claiming before the last look, or it could be ended under its next call. */
  #checkOverdue(threadIndex: number): void {
    const dispatcher = this.#dispatcher;
    const { scheduler } = dispatcher;
    const wasDismissed = scheduler.has(Group.Dismissed, threadIndex);
    scheduler.enter(Group.Dismissed, threadIndex);
    dispatcher.poll();
    if (dispatcher.calls.has(this)) return dispatcher.onOverdue(threadIndex);
    if (!wasDismissed) scheduler.leave(Group.Dismissed, threadIndex);
    dispatcher.pump.table.unpark(threadIndex);
  }

  /** Completes the task, while the work goes on. */
  #detach(status: FinalStatus, outcome: unknown): void {
    const { task } = this;
    if (task === undefined) return;
    this.task = undefined;
    this.extend().markStopped = task.detachStop();
    this.#dispatcher.metrics.onSettled(this, status, outcome);
    task.settle(status, outcome);
  }

  #openStream(): void {
    const { end } = this.#openSession().add((line) => ({ end: new StreamReceiver(line) }));
    this.extend().stream = end;
    this.#dispatcher.streams++;
    if (this.extras?.isCanceled) this.#dispatcher.starved++;
    this.#detach('succeeded', new RemoteGenerator(end));
    this.#dispatcher.onCountChange();
  }

  #sendMoved(): void {
    const extras = this.extend();
    const link = this.#dispatcher.linkTo(holderOf(this));
    if (extras.moved === undefined || link === undefined) return;
    link.sendItems(Frame.Moved, this.id, extras.moved.items, extras.moved.transfers);
    extras.moved = undefined;
    extras.isDelivered = true;
  }

  /** Its thread is exiting without having started the call, which can now go to another. */
  #takeMovedBack(items: unknown[]): void {
    const extras = this.extend();
    extras.moved = { items, transfers: items.filter((item) => item instanceof ArrayBuffer) };
    extras.isDelivered = false;
  }

  #openSession(): Session {
    return (this.extend().session ??= new Session(this));
  }
}
