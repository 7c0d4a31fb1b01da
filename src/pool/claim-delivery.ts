import { canBlock } from '../platform/index.js';
import type { Link } from '../transport/link.js';
import { Group } from '../transport/scheduler-state.js';
import type { SegmentAllocator } from '../transport/segment-allocator.js';
import type { Segment } from '../transport/segment.js';
import { Frame } from '../wire/messages.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import type { Delivery } from './delivery.js';

const CLAIM_POLLS = 500;
const CLAIM_NAP_MS = 0.05;
/** With the system's own delay on each nap, about 20 ms in all. */
const CLAIM_NAPS = 200;
const NAPS_BEFORE_WAKING_ALL = 8;

/** Threads claim calls from the queue in shared memory themselves, so there is little for the caller to do. */
export class ClaimDelivery implements Delivery {
  readonly #caller: Caller;
  readonly #isNested: boolean;
  /** Napping threads that have been given pinned calls since the last poll. */
  readonly #toWake: Link[] = [];

  constructor(caller: Caller, isNested = false) {
    this.#caller = caller;
    this.#isNested = isNested;
  }

  addLink(link: Link): void {
    // In one frame: a thread that knew only some of the segments would start calls out of turn.
    const buffers = this.#caller.queue.segments.map((segment) => segment.buffer);
    if (buffers.length > 0) link.sendItems(Frame.Segment, 0, buffers);
  }

  addSegment({ buffer }: Segment): void {
    for (const link of this.#caller.links.all) link.sendItems(Frame.Segment, 0, [buffer]);
  }

  offer(): boolean {
    return this.#caller.scheduler.offer(this.#isNested);
  }

  pin(link: Link, segments: Segment[]): void {
    link.sendItems(
      Frame.Segment,
      1,
      segments.map((segment) => segment.buffer),
    );
  }

  /** A wake-up costs as much as many calls. A napping thread will look anyway, so it gets one for a whole burst. */
  offerTo(link: Link): void {
    const { scheduler, pump } = this.#caller;
    if (!scheduler.has(Group.Napping, link.peer)) return link.wakePeer();
    if (!this.#toWake.includes(link)) this.#toWake.push(link);
    pump.wake();
  }

  flush(): void {
    while (this.#toWake.length > 0) this.#toWake.pop()?.wakePeer();
  }

  assign(call: Call, link: Link): boolean {
    const { segment } = call.allocator as SegmentAllocator;
    if (!segment.transitionToClaimed(call.number, link.peer)) return false;
    link.sendItems(Frame.Assign, call.id, [segment.buffer, call.number]);
    return true;
  }

  isPresumedStarted(): boolean {
    return false;
  }

  isUnread(): boolean {
    return false;
  }

  isBehindAnother(): boolean {
    return false;
  }

  setAccepting(): void {}
  removeLink(): void {}
  onOutcome(): void {}
}

/**
 * Waits briefly for an idle thread to claim the call. Only a claim proves that a thread is free: one that looks idle
 * may be inside a timer that an earlier call left on it.
 */
export function awaitClaim({ pump, scheduler }: Caller, call: Call): void {
  const isClaimed = (): boolean => !call.isQueued;
  for (let polls = 0; polls < CLAIM_POLLS; polls++) if (isClaimed()) return;
  for (let naps = 0; canBlock && naps < CLAIM_NAPS && !pump.sleepUntil(isClaimed, CLAIM_NAP_MS); naps++) {
    if (naps === NAPS_BEFORE_WAKING_ALL) scheduler.wakeAll();
  }
}
