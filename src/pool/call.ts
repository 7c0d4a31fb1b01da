import type { LiveHost } from '../live/port.js';
import { liveKindOf, readLiveMessage, Session } from '../live/session.js';
import { RemoteGenerator, StreamReceiver } from '../live/stream-receiver.js';
import { receivesWhileBlocked } from '../platform/index.js';
import { onAbort, timeoutError } from '../task/abort.js';
import { Task, type FinalStatus, type Work } from '../task/task.js';
import type { Link } from '../transport/link.js';
import { holderOf, phaseOf, takeBack } from '../transport/queue-writer.js';
import type { QueueEntry, SegmentAllocator } from '../transport/segment-allocator.js';
import { Phase } from '../transport/segment.js';
import type { Timer } from '../transport/timers.js';
import { SlicedValue, type Decoder, type Encoder, type LiveWriter } from '../wire/index.js';
import { Frame, type FrameType } from '../wire/messages.js';
import { AT_WORK, CallState, transition, WANTED } from './call-state.js';
import type { Caller } from './caller.js';
import type { CallOptions } from './executor.js';
import type { Interned } from './intern-table.js';
import type { Key } from './keys.js';
import type { Sample } from './metrics.js';
import type { PinnedQueue } from './pinned-queue.js';
import { startGrace } from './recovery.js';
import { isLarge } from './result-reader.js';

/** What only some calls have. Kept apart, as a million plain calls may be queued. */
export class CallExtras {
  session: Session | undefined;
  stream: StreamReceiver | undefined;
  sample: Sample | undefined;
  interned: Interned[] | undefined;
  /** The buffers and ports that the call moves, while they are still on this thread. */
  moved: { items: unknown[]; transfers: object[] } | undefined;
  /** Whether what it moves has gone to a thread, so that the call cannot go to another. */
  hasSentMoved = false;
  /** The timeout, and while the call is stopping its grace. */
  timer: Timer | undefined;
  unlisten: (() => void) | undefined;
  /** Set once the task is complete but the work is not. */
  markStopped: (() => void) | undefined;
  /** How many threads died between claiming the call and starting it. */
  falseStarts = 0;
  /** Whether it runs in a slot that another call has lent. See starvation.ts. */
  isBorrower = false;
  /** Its queue, unless that is the one that all threads share. */
  queue: PinnedQueue | undefined;
  key: Key | undefined;
  /** Whether it has a thread of its own, and so holds none of the pool's slots. */
  isLongRunning = false;
  /** How many of its callbacks are running while its thread is blocked on them. */
  callbacks = 0;
}

/** The caller's record of a call. Only the `transitionTo…` methods change its state. */
export class Call implements QueueEntry, Work, LiveWriter, LiveHost {
  state: number = CallState.Encoding;
  id = -1;
  priority: number;
  allocator: SegmentAllocator | undefined = undefined;
  number = 0;
  finalState = 0;
  /** Dropped once it is complete, so that an unread generator can be collected. */
  task: Task<unknown> | undefined = new Task(this);
  readonly target: Interned;
  /** Set only while the arguments are being encoded. */
  args: readonly unknown[] | undefined;
  extras: CallExtras | undefined = undefined;
  readonly #caller: Caller;

  constructor(caller: Caller, target: Interned, args: readonly unknown[], priority: number) {
    this.#caller = caller;
    this.target = target;
    this.args = args;
    this.priority = priority;
  }

  /** Whether it is in one of these states. */
  is(states: number): boolean {
    return (this.state & states) !== 0;
  }

  get isQueued(): boolean {
    return phaseOf(this) === Phase.Queued;
  }

  /** The link to the thread that has the call. */
  get link(): Link | undefined {
    return this.#caller.linkTo(holderOf(this));
  }

  extend(): CallExtras {
    return (this.extras ??= new CallExtras());
  }

  /** The call has been queued. */
  transitionToPending(options: CallOptions | undefined): void {
    this.state = transition(this.state, CallState.Encoding, CallState.Pending);
    if (options === undefined) return;
    const { signal, timeout } = options;
    if (signal) this.extend().unlisten = onAbort(signal, () => this.giveUp(signal.reason));
    if (timeout !== undefined && timeout < Infinity) this.startTimer(timeout, () => this.#onTimeout(timeout));
  }

  /** The function has returned a generator. If the caller gave up meanwhile, the thread is already closing it. */
  #transitionToStreaming(): void {
    if (this.state === CallState.Stopping) this.#caller.starved++;
    else this.state = transition(this.state, CallState.Pending, CallState.Streaming);
    const { end } = this.#openSession().add((port) => ({ end: new StreamReceiver(port) }));
    this.extend().stream = end;
    this.#caller.streams++;
    if (this.extras?.queue) this.extras.queue.streams++;
    this.#completeTask('succeeded', new RemoteGenerator(end), true);
    this.#caller.onCountChange();
  }

  /** The caller has given up on a call that a thread has. */
  #transitionToStopping(status: FinalStatus, reason: unknown): void {
    this.state = transition(this.state, WANTED, CallState.Stopping);
    const { stream } = this.extend();
    this.link?.sendThrown(Frame.Cancel, this.id, reason);
    startGrace(this.#caller, this);
    // Until it has stopped, a generator keeps the process alive as one that is being read does.
    if (stream) this.#caller.starved++;
    this.#completeTask(status, reason, true);
    stream?.abort(reason);
    if (stream) this.#caller.onCountChange();
  }

  /** The thread has answered, or has died. */
  transitionToFinishing(status: FinalStatus, outcome: unknown): void {
    this.#leaveWork(AT_WORK, CallState.Finishing);
    if (!this.#caller.results.defer(this, status, outcome)) this.settle(status, outcome);
  }

  /** The outcome has been decoded, and the calls that its thread finished earlier have settled. */
  settle(status: FinalStatus, outcome: unknown): void {
    const session = this.extras?.session;
    if (session === undefined) return this.transitionToEnded(status, outcome);
    const end = (): void => {
      if (session.failure && status === 'succeeded') this.transitionToEnded('faulted', session.failure.error);
      else this.transitionToEnded(status, outcome);
    };
    if (session.listeners > 0) session.afterListeners = end;
    else end();
  }

  transitionToEnded(status: FinalStatus, outcome: unknown): void {
    const { extras } = this;
    this.#leaveWork(~CallState.Ended, CallState.Ended);
    this.#caller.release(this);
    if (extras !== undefined) {
      extras.unlisten?.();
      extras.stream?.end(status !== 'succeeded', outcome);
      extras.session?.close();
    }
    this.#completeTask(status, outcome, false);
    extras?.markStopped?.();
    this.#caller.onCountChange();
  }

  /** Cancels the task, or the generator that it resolved to. */
  giveUp(reason: unknown): void {
    (this.task ?? this).cancel(reason);
  }

  /** Completes the task with `status`, and stops the work. */
  cancel(reason: unknown, status: FinalStatus = 'canceled'): void {
    if (!this.is(WANTED)) return;
    if (takeBack(this) === Phase.Withdrawn) this.transitionToEnded(status, reason);
    else this.#transitionToStopping(status, reason);
  }

  /** A frame about this call, from the thread that has it. */
  onFrame(type: FrameType, input: Decoder, items: unknown[] | undefined): void {
    if (!this.is(AT_WORK)) return;
    const { extras } = this;
    if (type === Frame.Live) return extras?.session?.deliver(readLiveMessage(input));
    if (type === Frame.Stream) return this.#transitionToStreaming();
    if (type === Frame.Fetch) return this.sendMoved();
    if (type === Frame.Parked) return void (this.extend().falseStarts = 0);
    if (type === Frame.Moved) return this.#takeMovedBack(items as unknown[]);
    let value: unknown;
    try {
      value = type === Frame.Result && isLarge(input) ? new SlicedValue(input) : input.value();
    } catch (error) {
      return this.transitionToFinishing('faulted', error);
    }
    if (type === Frame.Timing) return this.#caller.metrics.record(extras?.sample as Sample, value as number[]);
    // While a nested call ran on its caller's own thread, its timeout could not fire. If that is due, it wins.
    if (extras?.timer !== undefined && this.is(WANTED) && this.#ranHere()) this.#caller.pump.timers.fireDue();
    if (!this.is(AT_WORK)) return;
    if (type === Frame.Result) this.transitionToFinishing('succeeded', value);
    else if (type === Frame.Error) this.transitionToFinishing('faulted', value);
    else if (type === Frame.Canceled) this.transitionToFinishing('canceled', value);
    // The caller's own reason, not a copy, as a local call would throw.
    else this.transitionToFinishing('canceled', extras?.session?.ends[value as number].signal?.reason);
  }

  /** Replaces the call's timer. */
  startTimer(ms: number, fire: () => void): void {
    const { timers } = this.#caller.pump;
    const extras = this.extend();
    timers.cancel(extras.timer);
    extras.timer = timers.start(ms, fire);
  }

  /** Gives what the call moves to the thread that has claimed it, if one has. */
  sendMoved(): void {
    const { link } = this;
    const extras = this.extend();
    if (extras.moved === undefined || link === undefined) return;
    link.sendItems(Frame.Moved, this.id, extras.moved.items, extras.moved.transfers);
    extras.moved = undefined;
    extras.hasSentMoved = true;
  }

  // What the task asks of its work.

  hasStarted(): boolean {
    return phaseOf(this) === Phase.Started || this.#caller.delivery.isPresumedStarted(this);
  }

  deadlockReason(): string | undefined {
    if (!receivesWhileBlocked) this.link?.requireReachable(this.id);
    const session = this.extras?.session;
    if (session?.listeners) return 'the callback that is blocking belongs to it';
    if (session?.pendingReplies) return "its function awaits a callback or stream that needs this thread's event loop";
    return this.#caller.host.deadlockReason(this);
  }

  onPoll(): void {
    this.#caller.host.onPoll?.(this);
  }

  // What its live arguments ask of it.

  claim(value: object, holder?: unknown): unknown[] | undefined {
    const { args = [] } = this;
    const kind = liveKindOf(value, args, holder);
    return kind && this.#openSession().openOnCaller(kind, value, args);
  }

  get isProcess(): boolean {
    return this.#caller.settings.isProcess === true;
  }

  sendLive(encoder: Encoder): void {
    if (this.hasStarted()) this.link?.send(Frame.Live, this.id, encoder);
    else this.#caller.links.sendAhead(this.id, encoder);
  }

  poll(): void {
    this.#caller.poll();
  }

  onStarved(change: number): void {
    this.#caller.starved += change;
    this.#caller.onCountChange();
  }

  onCallback(change: number): void {
    this.extend().callbacks += change;
    if (!this.extras?.isLongRunning) this.#caller.callbacks += change;
  }

  onPendingReplies(isWaiting: boolean): void {
    if (!this.extras?.isLongRunning) this.#caller.starvation?.setWaiting(this, isWaiting);
  }

  serve<R>(fn: () => R, isAsync: boolean, port: number, invocation: number): R {
    const { starvation, host } = this.#caller;
    if (host.serve && isAsync) return host.serve(this, fn, `${port}.${invocation}`);
    return starvation ? starvation.serve(this, fn, isAsync) : fn();
  }

  /** No thread will run the call from now on, so neither its timeout nor its grace applies. */
  #leaveWork(allowed: number, to: number): void {
    const { extras, state } = this;
    this.state = transition(state, allowed, to);
    if (extras === undefined) return;
    this.#caller.pump.timers.cancel(extras.timer);
    if (extras.stream && state === CallState.Stopping) this.#caller.starved--;
  }

  #completeTask(status: FinalStatus, outcome: unknown, workGoesOn: boolean): void {
    const { task } = this;
    if (task === undefined) return;
    this.task = undefined;
    if (workGoesOn) this.extend().markStopped = task.detachStop();
    // `task.cancel()` completes the task before it tells the call.
    this.#caller.metrics.onSettled(this, task.state ?? status, task.state ? task.outcome : outcome);
    task.settle(status, outcome);
  }

  #onTimeout(ms: number): void {
    // A caller that was busy may have an answer waiting that came in time.
    if (!this.#ranHere()) this.poll();
    if (this.is(WANTED)) this.giveUp(timeoutError(ms));
  }

  #ranHere(): boolean {
    return holderOf(this) === this.#caller.pump.threadIndex;
  }

  /** Its thread is exiting without having started the call, which can now go to another. */
  #takeMovedBack(items: unknown[]): void {
    const extras = this.extend();
    extras.moved = { items, transfers: items.filter((item) => item instanceof ArrayBuffer) };
    extras.hasSentMoved = false;
  }

  #openSession(): Session {
    return (this.extend().session ??= new Session(this));
  }
}
