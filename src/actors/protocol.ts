import { ClosedError } from '../errors.js';
import { perThread } from '../platform/index.js';
import type { Caller } from '../pool/caller.js';
import type { LinkEnd, ThreadSettings } from '../wire/messages.js';

/** What tells an actor from the others of its class. */
export type ActorKey = string | number;

/** An actor's key, or the id of one that was made by `create`. */
export type ActorId = ActorKey | bigint;

/** All that a thread needs to reach a system. It travels with each reference. */
export interface Address {
  readonly id: string;
  /** The identity of the thread that made the system. */
  readonly owner: number;
  readonly shards: number;
  /** How many calls one caller may have pending on one shard. */
  readonly maxPending: number;
  /** Milliseconds after which a canceled call that is still running counts as overdue. */
  readonly grace: number;
}

/** What makes a pool's one thread a shard of a system. */
export interface ShardSettings extends ThreadSettings {
  readonly actors: {
    readonly address: Address;
    readonly shard: number;
    readonly idleTimeout: number;
    readonly maxMailbox: number;
    readonly maxActors: number;
  };
}

/** A system, as the callers on one thread see it. */
export interface Route {
  readonly address: Address;
  shard(index: number): { readonly caller: Caller };
  /** The identity of the shard's thread, or 0 while that is not known. */
  threadOf(index: number): number;
}

/** What a reference is called on the wire. */
export const REFERENCE_TYPE = 'actor reference';

export const Topic = {
  Owner: 'actors.owner',
  Client: 'actors.client',
  Probe: 'actors.probe',
  IsCreating: 'actors.isCreating',
  NotCreating: 'actors.notCreating',
} as const;

/** To a system's owner, from a client: any other thread that calls its actors. */
export type OwnerMessage = { system: string; from: number } & (
  | { kind: 'link'; shard: number }
  | { kind: 'busy'; isBusy: boolean }
  | { kind: 'overdue'; shard: number; threadIndex: number }
);

export type ClientNotice =
  | { kind: 'link'; shard: number; end: LinkEnd; thread: number }
  | { kind: 'lost'; shard: number; threadIndex: number; gone: boolean; message: string; cause: string }
  | { kind: 'unstartable'; shard: number; message: string; cause: string }
  | { kind: 'closing' | 'closed' };

export type ClientMessage = { system: string } & ClientNotice;

/** What the thread of a shard offers to the calls that its actors make. */
export interface ShardThread {
  readonly address: Address;
  readonly shard: number;
  /** Takes calls from this very thread. */
  serve(end: LinkEnd): void;
  /** Whether a turn could start without the event loop. */
  readonly hasWork: boolean;
}

/** `shardThread` is set on a shard's thread only. */
export function actorSlot(): { routes: Map<string, Route>; shardThread?: ShardThread } {
  return perThread('actors', () => ({ routes: new Map<string, Route>() }));
}

export function closedError(): Error {
  return new ClosedError('The actor system has been closed and takes no more calls. Make a new one.');
}

export function describeActor(className: string, key: ActorId): string {
  // The low bits of an id count its creator's actors.
  return typeof key === 'bigint' ? `${className}#${BigInt.asUintN(32, key)}` : `${className}(${JSON.stringify(key)})`;
}
