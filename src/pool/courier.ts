import type { MessageLink } from '../transport/message-link.js';
import { QueueReader } from '../transport/queue-reader.js';
import { holderOf, takeBack } from '../transport/queue-writer.js';
import { Field, type Segment } from '../transport/segment.js';
import type { Call } from './call.js';
import { Lane } from './lane.js';
import { Stage, type Member } from './member.js';
import { OwnerDispatcher } from './owner-dispatcher.js';

/**
 * A pool's owner where there is no shared memory. The queue stays on this thread, and the courier claims each call for
 * a thread that has room and sends it there. See transport/README.md.
 */
export class Courier extends OwnerDispatcher {
  // The base class's constructor may start threads, but nothing that it calls comes here.
  readonly #reader = new QueueReader();
  /** A segment is announced again for each new thread. */
  readonly #announced = new WeakSet<Segment>();

  override poll(): boolean {
    const any = super.poll();
    this.#deliver(true);
    return any;
  }

  override hasStarted(call: Call): boolean {
    return super.hasStarted(call) || this.#laneTo(holderOf(call))?.presumedStarted === call;
  }

  /** A canceled call that only waits behind another is no reason to end that one's thread. */
  override onOverdue(place: number): void {
    const lane = this.#laneTo(place) as Lane;
    const running = [lane.sent[0], ...[...lane.yielded].map((id) => this.calls.get(id))];
    if (running.some((call) => call?.extras?.isCanceled)) super.onOverdue(place);
  }

  override recover(place: number, error: () => unknown, gone: boolean): void {
    this.poll();
    const lane = gone ? this.#laneTo(place) : undefined;
    lane?.markStarted(lane.presumedStarted);
    super.recover(place, error, gone);
  }

  protected override announce(segments: readonly Segment[]): void {
    for (const segment of segments) {
      if (this.#announced.has(segment)) continue;
      this.#announced.add(segment);
      this.#reader.add(segment);
    }
  }

  /** An idle thread gets the call now. Calls that go ahead wait for the next poll, to share a message. */
  protected override onQueued(): void {
    super.onQueued();
    this.#deliver(false);
  }

  /** A thread asks for a call's parcel once it has the call. */
  protected override idleLink(): undefined {
    return undefined;
  }

  #deliver(mayGoAhead: boolean): void {
    const reader = this.#reader;
    let hasSent = false;
    while (!this.roster.paused && reader.peek()) {
      const { segment, number } = reader;
      const call = this.calls.get(segment.field(number, Field.Id)) as Call;
      const lane = this.#choose(call, mayGoAhead);
      if (lane === undefined) break;
      reader.claim(lane.link.peer);
      lane.add(call, segment, number);
      hasSent = true;
    }
    if (hasSent) for (const member of this.crew.members) this.#laneOf(member).flush();
  }

  /** The thread with least to do, among those that take the call. */
  #choose(call: Call, mayGoAhead: boolean): Lane | undefined {
    let best: Lane | undefined;
    for (const member of this.crew.members) {
      if (member.stage !== Stage.Serving) continue;
      const lane = this.#laneOf(member);
      if (lane.sent.length > 0 && !(mayGoAhead && lane.takesAhead(call))) continue;
      if (!best || (lane.sent.length - best.sent.length || lane.yielded.size - best.yielded.size) < 0) best = lane;
    }
    return best;
  }

  #laneOf(member: Member): Lane {
    const link = member.link as MessageLink;
    return (link.tap as Lane | undefined) ?? new Lane(link, (call) => this.#onReturned(call));
  }

  #laneTo(place: number): Lane | undefined {
    return (this.linkTo(place) as MessageLink | undefined)?.tap as Lane | undefined;
  }

  /** The thread has not started the call, and will not. */
  #onReturned(call: Call): void {
    if (!this.calls.has(call)) return;
    if (call.extras?.isCanceled) return call.end('canceled', undefined);
    takeBack(call);
    this.queue.requeue(call);
    super.onQueued();
  }
}
