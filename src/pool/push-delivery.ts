import type { Link } from '../transport/link.js';
import type { MessageLink } from '../transport/message-link.js';
import { startsBefore } from '../transport/pinned-reader.js';
import { QueueReader } from '../transport/queue-reader.js';
import { holderOf } from '../transport/queue-writer.js';
import type { SegmentAllocator } from '../transport/segment-allocator.js';
import { CallFlag, Field, type Segment } from '../transport/segment.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import type { Delivery } from './delivery.js';
import { InFlightWindow } from './in-flight-window.js';

/** Of two threads with as many calls, one that has no timer of its own is sure to start the next at once. */
function compareLoad(a: InFlightWindow, b: InFlightWindow): number {
  return (
    a.inLine.length - b.inLine.length || a.beside.size - b.beside.size || Number(a.hasOpenWork) - Number(b.hasOpenWork)
  );
}

/**
 * Without shared memory the queue stays on the caller's thread. The caller claims each call for a thread that has room,
 * and sends it there. See transport/README.md.
 */
export class PushDelivery implements Delivery {
  readonly #caller: Caller;
  readonly #isEager: boolean;
  readonly #reader = new QueueReader();
  #windows: readonly InFlightWindow[] = [];

  /** With `isEager`, each call is sent at once. That is for an actor's thread, as no other could run the call. */
  constructor(caller: Caller, isEager = false) {
    this.#caller = caller;
    this.#isEager = isEager;
  }

  addLink(link: Link): void {
    this.#windows = [...this.#windows, new InFlightWindow(link as MessageLink, this.#caller, this.#isEager)];
  }

  setAccepting(link: Link, isAccepting: boolean): void {
    const window = this.#windowTo(link.peer);
    if (window) window.isAccepting = isAccepting;
  }

  removeLink(link: Link): void {
    const window = this.#windowTo(link.peer);
    // To run a call twice is worse than to fault one that had not quite started.
    window?.markStarted(window.presumedStarted);
    window?.setNesting(false);
    this.#windows = this.#windows.filter((other) => other !== window);
  }

  addSegment(segment: Segment): void {
    this.#reader.add(segment);
  }

  /** An idle thread gets the call now. Calls for a busy one wait for the next poll, so that many share a message. */
  offer(): boolean {
    this.#push(false);
    return false;
  }

  pin(link: Link, segments: Segment[]): void {
    const window = this.#windowTo(link.peer);
    if (window) for (const segment of segments) (window.pinned ??= new QueueReader()).add(segment);
  }

  offerTo(): void {
    this.#push(false);
  }

  flush(): void {
    this.#push(true);
  }

  assign(call: Call, link: Link): boolean {
    const window = this.#windowTo(link.peer);
    if (!window || !(call.allocator as SegmentAllocator).segment.transitionToClaimed(call.number, link.peer))
      return false;
    window.addBeside(call, CallFlag.Assigned);
    window.flush();
    return true;
  }

  onOutcome(link: Link, id: number): void {
    this.#windowTo(link.peer)?.remove(id);
  }

  isPresumedStarted(call: Call): boolean {
    return this.#windowTo(holderOf(call))?.presumedStarted === call;
  }

  isUnread(call: Call): boolean {
    return !this.#windowTo(holderOf(call))?.preparing.has(call);
  }

  isBehindAnother(call: Call): boolean {
    return this.#windowTo(holderOf(call))?.inLine.includes(call, 1) ?? false;
  }

  #push(mayGoAhead: boolean): void {
    const { scheduler } = this.#caller;
    let hasSent = false;
    while (!scheduler.paused && this.#pushNext(mayGoAhead)) hasSent = true;
    if (hasSent) for (const window of this.#windows) window.flush();
  }

  /** Sends a pinned call that is next for its thread, or else the first shared one to the thread with least to do. */
  #pushNext(mayGoAhead: boolean): boolean {
    const shared = this.#reader;
    const hasShared = shared.peek();
    let best: InFlightWindow | undefined;
    for (const window of this.#windows) {
      const { isAccepting, isFull, inLine, pinned } = window;
      if (!isAccepting || isFull || (inLine.length > 0 && !mayGoAhead)) continue;
      const isPinned = pinned !== undefined && pinned.peek() && (!hasShared || startsBefore(pinned, shared));
      if (!isPinned && !hasShared) continue;
      if (inLine.length > 0 && !window.takesAhead(this.#callIn(isPinned ? pinned : shared))) continue;
      if (isPinned) return this.#send(pinned, window);
      if (!best || compareLoad(window, best) < 0) best = window;
    }
    return best !== undefined && this.#send(shared, best);
  }

  #send(reader: QueueReader, window: InFlightWindow): true {
    const call = this.#callIn(reader);
    reader.claim(window.link.peer);
    if (this.#isEager) window.addBeside(call, 0);
    else window.addInLine(call);
    return true;
  }

  #callIn({ segment, number }: QueueReader): Call {
    return this.#caller.calls.get(segment.field(number, Field.Id)) as Call;
  }

  #windowTo(threadIndex: number): InFlightWindow | undefined {
    for (const window of this.#windows) if (window.link.peer === threadIndex) return window;
    return undefined;
  }
}
