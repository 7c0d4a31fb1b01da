import { DeadlockError, InvalidOperationError } from '../errors.js';
import { hasSharedMemory, receivesWhileBlocked } from '../platform/index.js';
import { CallState } from '../pool/call-state.js';
import type { Call } from '../pool/call.js';
import type { CallerHost } from '../pool/caller-host.js';
import { Caller, type SubmitOptions } from '../pool/caller.js';
import { awaitClaim, ClaimDelivery } from '../pool/claim-delivery.js';
import { recover } from '../pool/recovery.js';
import { describeCalls, Stall } from '../pool/stall.js';
import type { PoolThread } from '../thread/pool-thread.js';
import type { Link } from '../transport/link.js';
import { createLink, openLink } from '../transport/links.js';
import { holderOf } from '../transport/queue-writer.js';
import { Group } from '../transport/scheduler-state.js';
import type { SegmentAllocator } from '../transport/segment-allocator.js';
import type { Decoder } from '../wire/index.js';
import { Channel, Frame, type FrameType, type LinkEnd } from '../wire/messages.js';
import { readThrown } from '../wire/thrown-value.js';
import { JoinHelper } from './join-helper.js';

/** Makes calls from a pool thread into its own pool. They go straight to the other threads, not through the owner. */
export class NestedCaller implements CallerHost {
  readonly caller: Caller;
  readonly #thread: PoolThread;
  readonly #stall = new Stall();
  /** Made at the first call, as a module may only bind. */
  #helper: JoinHelper | undefined;
  /** Links that the owner has yet to give to a thread, oldest first. */
  readonly #offered: Link[] = [];

  constructor(thread: PoolThread) {
    this.#thread = thread;
    this.caller = new Caller(this, thread.settings, thread.scheduler, (caller) => new ClaimDelivery(caller, true));
  }

  requireOpen(): void {
    if (this.#helper) return;
    const thread = this.#thread;
    const { threadIndex } = this.caller.pump;
    const [callerEnd, threadEnd] = createLink(threadIndex, threadIndex);
    thread.serve(threadEnd);
    this.caller.addLink(openLink(callerEnd));
    thread.runner.helper = this.#helper = new JoinHelper(thread);
    if (thread.owner.carriesCalls) return;
    thread.owner.listen(Channel.Nested, (type, id, input, items) => this.#onFrame(type, id, input, items));
    if (receivesWhileBlocked) while (this.#links < thread.scheduler.threads) this.#offerLink();
    thread.owner.sendEmpty(Frame.Join);
  }

  onQueued(call: Call): void {
    const { caller } = this;
    const { owner, scheduler, settings } = this.#thread;
    this.#setNesting(true);
    this.#helper?.remember((call.allocator as SegmentAllocator).segment, call.number);
    const isOffered = caller.delivery.offer();
    // A link that the owner made for a new thread is no use until this one has taken its end.
    if (this.#links < settings.threads) owner.receive();
    // This thread could not fire the timeout of a call that it ran itself, so it lets the free thread take it.
    if (isOffered && hasSharedMemory && call.extras?.timer !== undefined) awaitClaim(caller, call);
    // An offer is not enough: a burst of calls can all be offered to one free thread, so their number is checked too.
    const started = scheduler.threads;
    if (started >= settings.threads || (isOffered && caller.pending < started)) return;
    if (receivesWhileBlocked && this.#links < settings.threads) this.#offerLink();
    else owner.sendEmpty(Frame.Grow);
  }

  /** Only the owner knows where keys are, and can start a thread. */
  pin(_call: Call, { longRunning }: SubmitOptions): void {
    const option = longRunning ? 'longRunning' : 'key';
    throw new InvalidOperationError(`A nested call cannot have ${option}. Make the call where the pool was made.`);
  }

  onCountChange(): void {
    this.#setNesting(!this.caller.isIdle);
  }

  onOverdue(call: Call): void {
    this.#thread.owner.sendEmpty(Frame.Overdue, holderOf(call));
  }

  isAwaiting(): boolean {
    return !this.caller.isIdle;
  }

  findLink(threadIndex: number): Link | undefined {
    if (this.#offered.length > 0) this.#thread.owner.receive();
    return this.caller.links.find(threadIndex);
  }

  deadlockReason(call: Call): string | undefined {
    const { pump } = this.caller;
    if (call.isQueued) {
      // In a browser, the links to the other threads may be waiting for this one's event loop.
      const isAlone = !receivesWhileBlocked && this.#links < 2 && this.#helper?.isStuck;
      if (isAlone) return 'it needs an event loop, and no other thread has been linked to the blocked one yet';
      if (!this.#helper?.isGridlocked()) return undefined;
      return 'it is asynchronous or has a module to import first, and every thread of the pool is blocked';
    }
    if (holderOf(call) !== pump.threadIndex) return undefined;
    // If this thread ran the call to its end, an urgent poll settles it. Otherwise it needs this thread's event loop.
    this.caller.poll(true);
    const isFetching = call.extras?.hasSentMoved && !call.hasStarted();
    return call.task && !isFetching ? 'it is in progress on the blocked thread itself' : undefined;
  }

  /** Polling is waiting too, and there may be no other thread to run the call. */
  onPoll(call: Call): void {
    const { scheduler, settings } = this.caller;
    const isUpToUs = scheduler.threads >= settings.threads && scheduler.count(Group.Free) === 0;
    if (isUpToUs && !call.hasStarted()) this.#helper?.help();
  }

  /** Finds a module that awaits a call to itself at its top level: the call cannot start until the module has loaded. */
  maintain(isFlowing: boolean): void {
    const { caller } = this;
    const { runner, owner } = this.#thread;
    const loading = isFlowing ? [] : runner.loadingModules;
    const isStuck = (call: Call): boolean =>
      call.state === CallState.Pending && !call.hasStarted() && loading.includes(call.target.target?.module as string);
    const stuck = loading.length > 0 ? caller.calls.all().filter(isStuck) : [];
    if (stuck.length === 0) return this.#stall.reset();
    const problem =
      `A module called ${describeCalls(stuck)} as it loaded, and that cannot start until it has loaded. ` +
      'Make the call from another file, or only if isMainThread.';
    if (stuck.length === caller.pending && this.#stall.isProved(caller, runner)) {
      for (const call of stuck) call.cancel(new DeadlockError(problem), 'faulted');
    } else if (this.#stall.isWarningDue()) owner.sendValue(Frame.Warning, 0, `A pool may be deadlocked. ${problem}`);
  }

  /** How many threads it is linked to, this one included. */
  get #links(): number {
    return this.caller.links.all.length;
  }

  #onFrame(type: FrameType, threadIndex: number, input: Decoder, items: unknown[] | undefined): void {
    if (type === Frame.Connect) return this.caller.addLink(openLink(items?.[0] as LinkEnd));
    if (type === Frame.Placed) return this.#onPlaced(this.#offered.shift() as Link, threadIndex);
    const error = readThrown(input);
    recover(this.caller, threadIndex, () => error, type === Frame.Gone);
  }

  /** The link is made here, so that the thread that gets it can claim calls while this one computes and reads nothing. */
  #offerLink(): void {
    const { owner } = this.#thread;
    const [ours, theirs] = createLink(this.caller.pump.threadIndex, owner.peer);
    const link = openLink(ours);
    this.#offered.push(link);
    this.caller.addLink(link);
    owner.sendItems(Frame.Offer, 0, [theirs], [theirs.port]);
  }

  #onPlaced(link: Link, threadIndex: number): void {
    if (threadIndex === 0) return this.caller.removeLink(link);
    link.peer = threadIndex;
    link.wakePeer();
  }

  #setNesting(isNesting: boolean): void {
    if (this.#helper === undefined || isNesting === this.#helper.isNesting) return;
    const { scheduler, pump } = this.caller;
    this.#helper.isNesting = isNesting;
    if (isNesting) scheduler.enter(Group.Nesting, pump.threadIndex);
    else scheduler.leave(Group.Nesting, pump.threadIndex);
    this.#thread.onNesting(isNesting);
    pump.wake();
  }
}
