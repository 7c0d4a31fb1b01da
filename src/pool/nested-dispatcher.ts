import { hasSharedMemory, receivesWhileBlocked } from '../platform/index.js';
import type { Host, NestedCaller } from '../transport/host.js';
import type { Link } from '../transport/link.js';
import { createLink, openLink } from '../transport/links.js';
import { holderOf, phaseOf, type Shelf } from '../transport/queue-writer.js';
import { Group } from '../transport/roster.js';
import { Phase } from '../transport/segment.js';
import { Frame, type LinkEnd } from '../wire/messages.js';
import type { Call } from './call.js';
import { Dispatcher } from './dispatcher.js';

const CLAIM_NAP_MS = 0.05;
const CLAIM_NAPS = 400;

/** Makes calls from a pool thread into its own pool. They go straight to the other threads, not through the owner. */
export class NestedDispatcher extends Dispatcher implements NestedCaller {
  readonly #host: Host;
  #isAttached = false;
  /** To threads that have not gone, this one included. */
  #links = 0;
  /** Links that the owner has yet to give to a thread, oldest first. */
  readonly #offered: Link[] = [];
  #isNesting = false;

  constructor(host: Host) {
    super(host.settings, host.roster);
    this.#host = host;
  }

  connect(end: LinkEnd): void {
    this.#links++;
    this.addLink(openLink(end));
  }

  disconnect(place: number, error: unknown, gone: boolean): void {
    if (gone && this.linkTo(place)) this.#links--;
    this.recover(place, () => error, gone);
  }

  onPlaced(place: number): void {
    const link = this.#offered.shift() as Link;
    if (place === 0) {
      this.#links--;
      return this.peers.remove(link);
    }
    link.peer = place;
    link.ring();
  }

  override linkTo(place: number): Link | undefined {
    if (this.#offered.length > 0) this.#host.pollOwner();
    return super.linkTo(place);
  }

  onOverdue(place: number): void {
    this.#host.owner.sendEmpty(Frame.Overdue, place);
  }

  obstacle(call: Call): string | undefined {
    if (phaseOf(call) === Phase.Queued) {
      // In a browser, the links to the other threads may be waiting for this one's event loop.
      const isAlone = !receivesWhileBlocked && this.#links < 2 && this.roster.has(Group.Stuck, this.pump.place);
      if (isAlone) return 'it needs an event loop, and no other thread has been linked to the blocked one yet';
      return this.#host.isGridlocked() ? 'it is asynchronous, and every thread of the pool is blocked' : undefined;
    }
    if (holderOf(call) !== this.pump.place) return undefined;
    // A call that this thread ran to its end has its answer in the link. Any other needs the thread back.
    this.poll();
    const isFetching = call.extras?.isDelivered && phaseOf(call) === Phase.Claimed;
    return call.task && !isFetching ? 'it is in progress on the blocked thread itself' : undefined;
  }

  /** Polling is waiting too, and there may be no other thread to run the call. */
  onPoll(call: Call): void {
    const { roster } = this;
    const isUpToUs = roster.threads >= this.settings.threads && roster.count(Group.Free) === 0;
    if (isUpToUs && phaseOf(call) !== Phase.Started) this.#host.helpOnce();
  }

  override onCountChange(): void {
    super.onCountChange();
    this.#setNesting(!this.isIdle);
  }

  protected requireOpen(): void {
    if (this.#isAttached) return;
    this.#isAttached = true;
    this.pump.add(this);
    this.#host.attach(this);
    if (receivesWhileBlocked) while (this.#links < this.roster.threads) this.#offerLink();
    if (hasSharedMemory) this.#host.owner.sendEmpty(Frame.Join);
  }

  protected onQueued(call: Call): void {
    this.#setNesting(true);
    this.#host.onNestedCall((call.shelf as Shelf).segment, call.number);
    const isOffered = this.roster.offer(true);
    const { threads } = this.settings;
    // A link that the owner made for a new thread is no use until this one has taken its end.
    if (this.#links < threads) this.#host.pollOwner();
    if (isOffered && call.extras?.timer !== undefined) this.#awaitClaim(call);
    // The count matters too: a burst of calls can all be offered to one free thread, and this one is busy.
    const started = this.roster.threads;
    if (started >= threads || (isOffered && this.pending < started)) return;
    if (receivesWhileBlocked && this.#links < threads) this.#offerLink();
    else this.#host.owner.sendEmpty(Frame.Grow);
  }

  /** This thread could not fire the timeout of a call that it ran itself, so it lets the free thread take it. */
  #awaitClaim(call: Call): void {
    const isTaken = (): boolean => phaseOf(call) !== Phase.Queued;
    for (let naps = 0; naps < CLAIM_NAPS && !this.pump.sleepUntil(isTaken, CLAIM_NAP_MS);) naps++;
  }

  /** Made here, so that the thread that gets it can claim calls at once, while this one computes and reads nothing. */
  #offerLink(): void {
    const { owner } = this.#host;
    const [ours, theirs] = createLink(this.pump.place, owner.peer);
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
    if (isNesting !== this.#isNesting) this.#host.setNesting((this.#isNesting = isNesting));
  }
}
