import { hasSharedMemory, receivesWhileBlocked } from '../platform/index.js';
import type { ThreadContext, NestedCaller } from '../transport/thread-context.js';
import type { Link } from '../transport/link.js';
import { createLink, openLink } from '../transport/links.js';
import { holderOf, phaseOf, type SegmentAllocator } from '../transport/queue-writer.js';
import { Group } from '../transport/scheduler-state.js';
import { Phase } from '../transport/segment.js';
import { Frame, type LinkEnd } from '../wire/messages.js';
import type { Call } from './call.js';
import { Dispatcher } from './dispatcher.js';

const CLAIM_NAP_MS = 0.05;
const CLAIM_NAPS = 400;

/** Makes calls from a pool thread into its own pool. They go straight to the other threads, not through the owner. */
export class NestedDispatcher extends Dispatcher implements NestedCaller {
  readonly #context: ThreadContext;
  #isAttached = false;
  /** To threads that have not gone, this one included. */
  #links = 0;
  /** Links that the owner has yet to give to a thread, oldest first. */
  readonly #offered: Link[] = [];
  #isNesting = false;

  constructor(context: ThreadContext) {
    super(context.settings, context.scheduler);
    this.#context = context;
  }

  connect(end: LinkEnd): void {
    this.#links++;
    this.addLink(openLink(end));
  }

  disconnect(threadIndex: number, error: unknown, gone: boolean): void {
    if (gone && this.linkTo(threadIndex)) this.#links--;
    this.recover(threadIndex, () => error, gone);
  }

  onPlaced(threadIndex: number): void {
    const link = this.#offered.shift() as Link;
    if (threadIndex === 0) {
      this.#links--;
      return this.peers.remove(link);
    }
    link.peer = threadIndex;
    link.wakePeer();
  }

  override linkTo(threadIndex: number): Link | undefined {
    if (this.#offered.length > 0) this.#context.pollOwner();
    return super.linkTo(threadIndex);
  }

  onOverdue(threadIndex: number): void {
    this.#context.owner.sendEmpty(Frame.Overdue, threadIndex);
  }

  deadlockReason(call: Call): string | undefined {
    if (phaseOf(call) === Phase.Queued) {
      // In a browser, the links to the other threads may be waiting for this one's event loop.
      const isAlone =
        !receivesWhileBlocked && this.#links < 2 && this.scheduler.has(Group.Stuck, this.pump.threadIndex);
      if (isAlone) return 'it needs an event loop, and no other thread has been linked to the blocked one yet';
      return this.#context.isGridlocked() ? 'it is asynchronous, and every thread of the pool is blocked' : undefined;
    }
    if (holderOf(call) !== this.pump.threadIndex) return undefined;
    // A call that this thread ran to its end has its answer in the link. Any other needs the thread back.
    this.poll();
    const isFetching = call.extras?.isDelivered && phaseOf(call) === Phase.Claimed;
    return call.task && !isFetching ? 'it is in progress on the blocked thread itself' : undefined;
  }

  /** Polling is waiting too, and there may be no other thread to run the call. */
  onPoll(call: Call): void {
    const { scheduler } = this;
    const isUpToUs = scheduler.threads >= this.settings.threads && scheduler.count(Group.Free) === 0;
    if (isUpToUs && phaseOf(call) !== Phase.Started) this.#context.helpOnce();
  }

  override onCountChange(): void {
    super.onCountChange();
    this.#setNesting(!this.isIdle);
  }

  protected requireOpen(): void {
    if (this.#isAttached) return;
    this.#isAttached = true;
    this.pump.add(this);
    this.#context.attach(this);
    if (receivesWhileBlocked) while (this.#links < this.scheduler.threads) this.#offerLink();
    if (hasSharedMemory) this.#context.owner.sendEmpty(Frame.Join);
  }

  protected onQueued(call: Call): void {
    this.#setNesting(true);
    this.#context.onNestedCall((call.allocator as SegmentAllocator).segment, call.number);
    const isOffered = this.scheduler.offer(true);
    const { threads } = this.settings;
    // A link that the owner made for a new thread is no use until this one has taken its end.
    if (this.#links < threads) this.#context.pollOwner();
    if (isOffered && call.extras?.timer !== undefined) this.#awaitClaim(call);
    // The count matters too: a burst of calls can all be offered to one free thread, and this one is busy.
    const started = this.scheduler.threads;
    if (started >= threads || (isOffered && this.pending < started)) return;
    if (receivesWhileBlocked && this.#links < threads) this.#offerLink();
    else this.#context.owner.sendEmpty(Frame.Grow);
  }

  /** This thread could not fire the timeout of a call that it ran itself, so it lets the free thread take it. */
  #awaitClaim(call: Call): void {
    const isTaken = (): boolean => phaseOf(call) !== Phase.Queued;
    for (let naps = 0; naps < CLAIM_NAPS && !this.pump.sleepUntil(isTaken, CLAIM_NAP_MS);) naps++;
  }

  /** Made here, so that the thread that gets it can claim calls at once, while this one computes and reads nothing. */
  #offerLink(): void {
    const { owner } = this.#context;
    const [ours, theirs] = createLink(this.pump.threadIndex, owner.peer);
    const link = openLink(ours);
    this.#links++;
    this.#offered.push(link);
    this.addLink(link);
    owner.sendItems(Frame.Offer, 0, [theirs], [theirs.port]);
  }

  protected idleLink(): undefined {
    return undefined;
  }

  #setNesting(isNesting: boolean): void {
    if (isNesting !== this.#isNesting) this.#context.setNesting((this.#isNesting = isNesting));
  }
}
