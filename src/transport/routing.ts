import { perThread } from '../platform/index.js';
import { Channel, Frame } from '../wire/messages.js';
import type { Link } from './link.js';
import { getPump } from './pump.js';

interface RoutingTable {
  /** The link to the thread that started this one. */
  parent?: Link;
  /** The links to the threads that this one started, by identity. */
  readonly children: Map<number, Link>;
  /** By topic. A reader runs inside a poll, and must not throw. */
  readonly readers: Map<string, (message: never) => void>;
}

export function routingTable(): RoutingTable {
  return perThread<RoutingTable>('routing', () => ({ children: new Map(), readers: new Map() }));
}

/**
 * Sends a message to any thread in the thread table, by way of the threads that started the two. Messages between two
 * threads keep their order, and one to a thread that has ended is dropped. It is slow, so it is for rare messages,
 * such as asking for a link.
 */
export function sendRouted(to: number, topic: string, message: unknown, transfers: object[] = []): void {
  const { table, identity } = getPump();
  const { parent, children, readers } = routingTable();
  if (to === identity) return readers.get(topic)?.(message as never);
  let hop = to;
  while (hop !== 0 && !children.has(hop)) hop = table.parentOf(hop);
  const link = children.get(hop) ?? parent;
  if (link) link.sendItems(Frame.Routed, 0, [to, topic, message, transfers], transfers);
  else for (const port of transfers) (port as { close?(): void }).close?.();
}

/** Reads or passes on the routed messages that arrive on `link`. */
export function forwardRouted(link: Link): void {
  link.listen(Channel.Routed, (_type, _id, _input, items) => sendRouted(...(items as Parameters<typeof sendRouted>)));
}
