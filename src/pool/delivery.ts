import type { Link } from '../transport/link.js';
import type { Segment } from '../transport/segment.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';

/** How a caller's queued calls reach its threads: they claim them from shared memory, or are sent them. */
export interface Delivery {
  addLink(link: Link): void;
  /** The thread begins or ceases to take calls. */
  setAccepting(link: Link, isAccepting: boolean): void;
  /** The thread has ended, and all of its frames have been read. */
  removeLink(link: Link): void;
  /** The queue has opened another segment. */
  addSegment(segment: Segment): void;
  /** A call has been queued. Returns whether a free thread is known to be looking for it. */
  offer(): boolean;
  /** These segments, oldest first, hold calls for this thread alone. */
  pin(link: Link, segments: Segment[]): void;
  /** A call has been queued for this thread alone. */
  offerTo(link: Link): void;
  /** Gives a queued call to this thread, even if it has no free slot. Returns false if another has claimed it. */
  assign(call: Call, link: Link): boolean;
  /** Comes after each poll of the links. */
  flush(): void;
  /** The thread has sent the outcome of the call with this id. */
  onOutcome(link: Link, id: number): void;
  /** Whether the call has most likely started, though its thread has not said so. */
  isPresumedStarted(call: Call): boolean;
  /** For a call that has not started: whether it was sent to a thread that has done nothing about it. */
  isUnread(call: Call): boolean;
  /** Whether the call was sent to a thread that has yet to finish an earlier one. */
  isBehindAnother(call: Call): boolean;
}

export type DeliveryFactory = (caller: Caller) => Delivery;
