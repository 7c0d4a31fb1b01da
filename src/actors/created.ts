// An actor made by `Class.create` is keyed by an id that its creator chooses, so the reference exists at once.
//
// That reference can reach another thread, whose call can reach the actor's thread before the constructor's arguments
// do. So a call to an unknown id waits, while the actor's thread asks the creator whether the instance is still to come.
import { ClosedError, ThreadCrashedError } from '../errors.js';
import { perThread } from '../platform/index.js';
import type { Task } from '../task/task.js';
import { getPump } from '../transport/pump.js';
import { routingTable, sendRouted } from '../transport/routing.js';
import { Job, type Actor } from './actor.js';
import { actorSlot, Topic, type Address } from './protocol.js';

/** The names of the two calls that begin and end the instance. No method can be called so. */
export const CREATE = '#create';
export const DISPOSE = '#dispose';

/** An id is its creator's identity, followed by this many bits of a counter. */
const COUNTER_BITS = 48n;
const ASK_MS = 20;

interface Question {
  readonly id: bigint;
  /** The identity of the actor's thread. */
  readonly from: number;
}

interface Creations {
  count: number;
  /** On a creator: the ids whose constructors have yet to run. */
  readonly pending: Set<bigint>;
  /** On an actor's thread: what to do on hearing that an id's instance is not coming. */
  readonly awaited: Map<bigint, () => void>;
}

function creations(): Creations {
  return perThread('actors.creations', () => ({ count: 0, pending: new Set(), awaited: new Map() }));
}

export function newId(): bigint {
  return (BigInt(getPump().identity) << COUNTER_BITS) | BigInt(++creations().count);
}

export function creatorOf(id: bigint): number {
  return Number(id >> COUNTER_BITS);
}

export function serialOf(id: bigint): number {
  return Number(BigInt.asUintN(Number(COUNTER_BITS), id));
}

/** Has this thread say that the instance is still to come, for as long as the task that builds it is pending. */
export function trackCreation(id: bigint, task: Task<unknown>): void {
  const { pending } = creations();
  listenForQuestions();
  pending.add(id);
  task.onSettled(() => pending.delete(id));
}

/** A question goes by way of the system's owner, which knows whether the creator's thread still runs. */
export function listenForQuestions(): void {
  routingTable().readers.set(Topic.IsCreating, (question: Question) => {
    const { identity, table } = getPump();
    const creator = creatorOf(question.id);
    if (creator !== identity && table.isAlive(creator)) sendRouted(creator, Topic.IsCreating, question);
    else if (!creations().pending.has(question.id)) sendRouted(question.from, Topic.NotCreating, question.id);
  });
}

/** Holds the mailbox of an actor whose calls have come before its constructor's arguments. */
export class AwaitedCreation extends Job {
  readonly #actor: Actor;
  readonly #id: bigint;

  constructor(actor: Actor, id: bigint) {
    super();
    this.#actor = actor;
    this.#id = id;
  }

  get label(): string {
    return `${this.#actor.label}.constructor`;
  }

  start(): true {
    const { awaited } = creations();
    routingTable().readers.set(Topic.NotCreating, (id: bigint) => awaited.get(id)?.());
    awaited.set(this.#id, () => this.fail());
    this.#askLater();
    return true;
  }

  /** The wait is over, one way or the other. If there is no instance by their turn, the calls fault. */
  fail(): void {
    creations().awaited.delete(this.#id);
    this.#actor.release(this);
  }

  #askLater(): void {
    const { timers, identity } = getPump();
    timers.start(ASK_MS, () => {
      if (this.#actor.holder !== this) return;
      const { owner } = actorSlot().shardThread?.address as Address;
      sendRouted(owner, Topic.IsCreating, { id: this.#id, from: identity } satisfies Question);
      this.#askLater();
    });
  }
}

// These two are kept after the actor has gone, so they close over nothing else.

export function explainDisposal(label: string): () => unknown {
  return () => new ClosedError(`${label} has been disposed and takes no more calls. Create a new one.`);
}

export function explainFailure(label: string, error: unknown): () => unknown {
  return () => error ?? lostError(label);
}

/** The error for a call that finds no instance. Disposing gets the one error that it ignores, whatever the reason. */
export function goneError(label: string, method: string, whyGone: (() => unknown) | undefined): unknown {
  if (method === DISPOSE) return explainDisposal(label)();
  return whyGone ? whyGone() : lostError(label);
}

function lostError(label: string): Error {
  return new ThreadCrashedError(
    `${label} no longer exists: its thread has crashed, or it was disposed long ago. Create a new one.`,
  );
}
