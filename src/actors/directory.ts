import { QueueFullError } from '../errors.js';
import type { ContextStorage } from '../platform/index.js';
import { getPump } from '../transport/pump.js';
import { Actor, Job, type ActorConstructor, type ActorEvents } from './actor.js';
import type { Method } from './method.js';
import { describeActor, type ActorKey, type ShardSettings } from './protocol.js';

/** Idleness is counted in sweeps, so that a call need not read the clock. */
const SWEEPS_PER_TIMEOUT = 4;
const SHORTEST_SWEEP_MS = 2;

/** The actors of one thread. */
export class Directory {
  readonly #settings: ShardSettings['actors'];
  readonly #events: ActorEvents;
  readonly #jobs: ContextStorage<Job | undefined>;
  /** By the class itself, which is the same however its module was named, then by the name that chose this thread. */
  readonly #actors = new Map<ActorConstructor, Map<string, Map<ActorKey, Actor>>>();
  #size = 0;
  #isSweeping = false;

  constructor(settings: ShardSettings['actors'], events: ActorEvents, jobs: ContextStorage<Job | undefined>) {
    this.#settings = settings;
    this.#events = events;
    this.#jobs = jobs;
  }

  /** The actor for a new call. Throws if there is no room for either. */
  find({ Class, className }: Method, key: ActorKey): Actor {
    const { maxMailbox, maxActors } = this.#settings;
    const actors = this.#actorsOf(Class, className);
    let actor = actors.get(key);
    if (actor !== undefined) {
      // While nothing holds the actor, the first in the mailbox is as good as started.
      if (actor.waiting < maxMailbox + Number(actor.holder === undefined)) return actor;
      throw new QueueFullError(
        `The mailbox of ${describeActor(className, key)} is full: maxMailbox is ${maxMailbox}. ` +
          'Await earlier calls, or raise maxMailbox.',
      );
    }
    if (this.#size >= maxActors) {
      throw new QueueFullError(
        `There is no room for ${describeActor(className, key)} on its thread: maxActors is ${maxActors}. ` +
          'Set idleTimeout, so that unused actors leave, or raise maxActors.',
      );
    }
    actors.set(key, (actor = new Actor(Class, key, this.#events)));
    this.#size++;
    if (!this.#isSweeping) this.#sweepLater();
    return actor;
  }

  remove(actor: Actor): void {
    for (const actors of this.#actors.get(actor.Class)?.values() ?? []) {
      if (actors.get(actor.key) === actor && actors.delete(actor.key)) this.#size--;
    }
  }

  /** For a close. Resolves to how many hooks ran, or rejects with the first error once all have. */
  async deactivateAll(): Promise<number> {
    const errors: unknown[] = [];
    // One that is still held is in a call that was given up on. Those with no hook stay, for the hooks to call.
    const leaving = [...this.#all()].filter((actor) => actor.isFree && hasHook(actor));
    await Promise.all(leaving.map((actor) => this.#deactivate(actor).catch((error: unknown) => errors.push(error))));
    if (errors.length > 0) throw errors[0];
    return leaving.length;
  }

  #actorsOf(Class: ActorConstructor, className: string): Map<ActorKey, Actor> {
    let byName = this.#actors.get(Class);
    if (byName === undefined) this.#actors.set(Class, (byName = new Map<string, Map<ActorKey, Actor>>()));
    let actors = byName.get(className);
    if (actors === undefined) byName.set(className, (actors = new Map<ActorKey, Actor>()));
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
      if (actor.users > 0 || !actor.isFree || ++actor.idleSweeps <= SWEEPS_PER_TIMEOUT) continue;
      if (!hasHook(actor)) this.remove(actor);
      else this.#deactivate(actor).catch((error: unknown) => report(actor, error));
    }
    this.#sweepLater();
  }
}

/** No caller is there to be told, and throwing would cost every actor on the thread its state. */
function report({ Class, key }: Actor, error: unknown): void {
  console.error(`The deactivate() of ${describeActor(Class.name, key)} threw:`, error);
}

/** Calls that arrive meanwhile wait in the mailbox, and the first of them builds a new instance. */
class Deactivation extends Job {
  readonly fail: (error: unknown) => void;
  readonly #actor: Actor;
  readonly #jobs: ContextStorage<Job | undefined>;
  readonly #succeed: () => void;

  constructor(
    actor: Actor,
    jobs: ContextStorage<Job | undefined>,
    succeed: () => void,
    fail: (error: unknown) => void,
  ) {
    super();
    this.#actor = actor;
    this.#jobs = jobs;
    this.#succeed = succeed;
    this.fail = fail;
  }

  start(): true {
    this.#jobs.run(this, () => this.#run()).then(this.#succeed, this.fail);
    return true;
  }

  async #run(): Promise<void> {
    const actor = this.#actor;
    this.isRunning = true;
    try {
      await actor.instance?.deactivate?.();
    } finally {
      this.isRunning = false;
      actor.instance = undefined;
      actor.release(this);
    }
  }
}

function hasHook({ instance }: Actor): boolean {
  return typeof instance?.deactivate === 'function';
}
