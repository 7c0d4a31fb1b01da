import { QueueFullError } from '../errors.js';
import type { ContextStorage } from '../platform/index.js';
import { getPump } from '../transport/pump.js';
import { threadIndexOf } from '../transport/thread-table.js';
import { Actor, Job, type ActorConstructor, type ActorEvents } from './actor.js';
import { AwaitedCreation, CREATE, creatorOf, DISPOSE, goneError } from './created.js';
import type { Method } from './method.js';
import { describeActor, type ActorId, type ShardSettings } from './protocol.js';
import type { Waiter } from './waits.js';

/** Idleness is counted in sweeps, so that a call need not read the clock. */
const SWEEPS_PER_TIMEOUT = 4;
const SHORTEST_SWEEP_MS = 2;
/** For so many ended actors made by `create`, a late call is told exactly why. */
const MOST_ENDINGS = 4096;

/** The actors of one thread. */
export class Directory {
  readonly #settings: ShardSettings['actors'];
  readonly #events: ActorEvents;
  readonly #jobs: ContextStorage<Waiter | undefined>;
  /** By the class itself, which is the same however its module was named, then by the name that chose this thread. */
  readonly #actors = new Map<ActorConstructor, Map<string, Map<ActorId, Actor>>>();
  /** Why actors made by `create` have ended, oldest first. */
  readonly #endings = new Map<bigint, () => unknown>();
  #size = 0;
  #isSweeping = false;

  constructor(settings: ShardSettings['actors'], events: ActorEvents, jobs: ContextStorage<Waiter | undefined>) {
    this.#settings = settings;
    this.#events = events;
    this.#jobs = jobs;
  }

  /** The actor for a new call from the thread with this index. Throws if there is no room for either. */
  find({ Class, className, name }: Method, key: ActorId, caller: number): Actor {
    const { maxMailbox, maxActors } = this.#settings;
    const actors = this.#actorsOf(Class, className);
    let actor = actors.get(key);
    if (actor !== undefined) {
      if (name === CREATE || name === DISPOSE) return actor;
      // While nothing holds the actor, the first in the mailbox is as good as started.
      if (actor.waiting < maxMailbox + Number(actor.holder === undefined)) return actor;
      throw new QueueFullError(
        `The mailbox of ${describeActor(className, key)} is full: maxMailbox is ${maxMailbox}. ` +
          'Await earlier calls, or raise maxMailbox.',
      );
    }
    const isEarly = typeof key === 'bigint' && name !== CREATE;
    if (isEarly) {
      const whyGone = this.#endings.get(key);
      // The creator's own calls come in order, so they cannot be early.
      if (whyGone || threadIndexOf(creatorOf(key)) === caller)
        throw goneError(describeActor(className, key), name, whyGone);
    }
    if (this.#size >= maxActors) {
      throw new QueueFullError(
        `There is no room for ${describeActor(className, key)} on its thread: maxActors is ${maxActors}. ` +
          'Set idleTimeout, so that unused actors leave, or raise maxActors.',
      );
    }
    actors.set(key, (actor = new Actor(Class, className, key, this.#events)));
    this.#size++;
    if (isEarly) actor.post(new AwaitedCreation(actor, key));
    if (!this.#isSweeping) this.#sweepLater();
    return actor;
  }

  remove(actor: Actor): void {
    for (const actors of this.#actors.get(actor.Class)?.values() ?? []) {
      if (actors.get(actor.key) === actor && actors.delete(actor.key)) this.#size--;
    }
    if (actor.whyGone) this.noteEnding(actor.key as bigint, actor.whyGone);
  }

  noteEnding(id: bigint, whyGone: () => unknown): void {
    if (this.#endings.set(id, whyGone).size <= MOST_ENDINGS) return;
    const [oldest] = this.#endings.keys();
    this.#endings.delete(oldest);
  }

  /** For a close. Resolves to how many hooks ran, or rejects with the first error once all have. */
  async deactivateAll(): Promise<number> {
    const errors: unknown[] = [];
    // One that is still held is in a call that was given up on. Those with no hook stay, for the hooks to call.
    const leaving = [...this.#all()].filter((actor) => actor.isFree && actor.endHook);
    await Promise.all(leaving.map((actor) => this.#deactivate(actor).catch((error: unknown) => errors.push(error))));
    if (errors.length > 0) throw errors[0];
    return leaving.length;
  }

  #actorsOf(Class: ActorConstructor, className: string): Map<ActorId, Actor> {
    let byName = this.#actors.get(Class);
    if (byName === undefined) this.#actors.set(Class, (byName = new Map<string, Map<ActorId, Actor>>()));
    let actors = byName.get(className);
    if (actors === undefined) byName.set(className, (actors = new Map<ActorId, Actor>()));
    return actors;
  }

  *#all(): Generator<Actor> {
    for (const byName of this.#actors.values()) for (const actors of byName.values()) yield* actors.values();
  }

  #deactivate(actor: Actor): Promise<void> {
    return new Promise((resolve, reject) => actor.park(new Deactivation(actor, this.#jobs, resolve, reject)));
  }

  #sweepLater(): void {
    const { idleTimeout } = this.#settings;
    this.#isSweeping = this.#size > 0;
    if (!this.#isSweeping || idleTimeout === Infinity) return;
    getPump().timers.start(Math.max(idleTimeout / SWEEPS_PER_TIMEOUT, SHORTEST_SWEEP_MS), () => this.#sweep());
  }

  #sweep(): void {
    for (const actor of this.#all()) {
      if (actor.isCreated || actor.users > 0 || !actor.isFree || ++actor.idleSweeps <= SWEEPS_PER_TIMEOUT) continue;
      if (!actor.endHook) this.remove(actor);
      else this.#deactivate(actor).catch((error: unknown) => report(actor, error));
    }
    this.#sweepLater();
  }
}

/** No caller is there to be told, and throwing would cost every actor on the thread its state. */
function report({ label }: Actor, error: unknown): void {
  console.error(`The deactivate() of ${label} threw:`, error);
}

/** Calls that arrive meanwhile wait in the mailbox, and the first of them builds a new instance. */
class Deactivation extends Job {
  readonly fail: (error: unknown) => void;
  readonly #actor: Actor;
  readonly #jobs: ContextStorage<Waiter | undefined>;
  readonly #succeed: () => void;

  constructor(
    actor: Actor,
    jobs: ContextStorage<Waiter | undefined>,
    succeed: () => void,
    fail: (error: unknown) => void,
  ) {
    super();
    this.#actor = actor;
    this.#jobs = jobs;
    this.#succeed = succeed;
    this.fail = fail;
  }

  get label(): string {
    return `${this.#actor.label}.deactivate`;
  }

  start(): true {
    this.#jobs.run(this, () => this.#run()).then(this.#succeed, this.fail);
    return true;
  }

  async #run(): Promise<void> {
    const actor = this.#actor;
    this.isRunning = true;
    try {
      await actor.deactivate();
    } finally {
      this.isRunning = false;
      actor.release(this);
    }
  }
}
