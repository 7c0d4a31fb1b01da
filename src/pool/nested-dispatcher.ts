import { receivesWhileBlocked } from '../platform/index.js';
import type { Host, NestedCaller } from '../transport/host.js';
import { openLink } from '../transport/links.js';
import { holderOf, phaseOf, type Shelf } from '../transport/queue-writer.js';
import { Group } from '../transport/roster.js';
import { Phase } from '../transport/segment.js';
import { Frame, type LinkEnd } from '../wire/messages.js';
import type { Call } from './call.js';
import { Dispatcher } from './dispatcher.js';

/** The longest a nested call waits for the owner, which may be busy, to link this thread to the others. */
const LINK_WAIT_MS = 20;

/** Makes calls from a pool thread into its own pool. They go straight to the other threads, not through the owner. */
export class NestedDispatcher extends Dispatcher implements NestedCaller {
  readonly #host: Host;
  #isAttached = false;
  /** To threads that have not gone, this one included. */
  #links = 0;
  #isOwnerSlow = false;
  #isNesting = false;

  constructor(host: Host) {
    super(host.settings, host.roster);
    this.#host = host;
  }

  connect(end: LinkEnd): void {
    this.#links++;
    this.#isOwnerSlow = false;
    this.addLink(openLink(end));
  }

  disconnect(place: number, error: unknown, gone: boolean): void {
    if (gone && this.linkTo(place)) this.#links--;
    this.recover(place, () => error, gone);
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
  }

  protected onQueued(call: Call): void {
    this.#setNesting(true);
    this.#host.onNestedCall((call.shelf as Shelf).segment, call.number);
    const { threads } = this.roster;
    // The count matters too: a burst of calls can all be offered to one free thread, and this one is busy.
    const isShort = (!this.roster.offer(true) || this.pending >= threads) && threads < this.settings.threads;
    if (isShort) this.#host.owner.sendEmpty(Frame.Grow);
    if (this.#links < threads + Number(isShort)) this.#awaitLinks(threads + Number(isShort));
  }

  protected idleLink(): undefined {
    return undefined;
  }

  /** A thread sees this queue only once this one has taken up a link to it, and the caller may not yield for long. */
  #awaitLinks(count: number): void {
    if (!receivesWhileBlocked || this.#isOwnerSlow) return;
    this.#isOwnerSlow = !this.#host.listenToOwner(() => this.#links >= count, LINK_WAIT_MS);
  }

  #setNesting(isNesting: boolean): void {
    if (isNesting !== this.#isNesting) this.#host.setNesting((this.#isNesting = isNesting));
  }
}
