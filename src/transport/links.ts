import {
  canBlock,
  createChannel,
  createThreadChannel,
  hasSharedMemory,
  receivesWhileBlocked,
  type Port,
} from '../platform/index.js';
import type { LinkEnd } from '../wire/messages.js';
import { FIRST_RING_BYTES, RingLink, type Link } from './link.js';
import { MessageLink } from './message-link.js';
import { PieceLink } from './piece-link.js';
import { getPump } from './pump.js';
import { createRing } from './ring.js';

/** The two ends of a new link between the threads with indexes `a` and `b`. */
export function createLink(a: number, b: number): [LinkEnd, LinkEnd] {
  return createEnds(a, b, a === b ? createLoop() : createChannel(), true);
}

/** The same, between this thread and one that it is about to start. */
export function createThreadLink(threadIndex: number): [LinkEnd, LinkEnd] {
  return createEnds(getPump().threadIndex, threadIndex, createThreadChannel(), canBlock);
}

/** The kind of link that this runtime allows. */
export function openLink(end: LinkEnd): Link {
  if (end.opened) return end.opened as Link;
  if (end.peer === getPump().threadIndex) return new LoopLink(end, end.port as Port);
  if (!hasSharedMemory) return new MessageLink(end);
  return receivesWhileBlocked ? new RingLink(end) : new PieceLink(end);
}

function createEnds(a: number, b: number, [portA, portB]: object[], canBlockA: boolean): [LinkEnd, LinkEnd] {
  const size = hasSharedMemory || a === b ? FIRST_RING_BYTES : 0;
  const [toA, toB] = [createRing(size), createRing(size)];
  return [
    { port: portA, inbound: toA, outbound: toB, peer: b, canPeerBlock: true },
    { port: portB, inbound: toB, outbound: toA, peer: a, canPeerBlock: canBlockA },
  ];
}

/** Ports within one thread, which need no event loop. What they carry has been copied or moved already. */
function createLoop(): Port[] {
  const queues: { message: unknown }[][] = [[], []];
  return queues.map((queue, side) => ({
    native: queue,
    post: (message) => queues[1 - side].push({ message }),
    take: () => queue.shift(),
    isPeerGone: () => false,
    close() {},
  }));
}

/** A thread's link to itself, for the nested calls that it runs. It needs no shared memory, and no other thread is woken. */
class LoopLink extends RingLink {
  override wakePeer(): void {
    getPump().wake();
  }
}
