import { isThenable } from '../task/thenable.js';
import type { ActorKey } from './protocol.js';
import type { Wait } from './waits.js';

export interface Instance {
  activate?(): unknown;
  deactivate?(): unknown;
}

export interface ActorConstructor {
  new (key: ActorKey): Instance;
  readonly reentrant?: unknown;
}

/** Something that needs an actor to itself: a call, a step of a generator, or the deactivation. */
export abstract class Job {
  /** Its neighbours in the mailbox. */
  before: Job | undefined = undefined;
  after: Job | undefined = undefined;
  isParked = false;
  isRunning = false;
  /** The calls to actors that it has awaited. */
  waits: Set<Wait> | undefined = undefined;
  /** The last round of each wait's probe that came by. */
  probes: Map<string, number> | undefined = undefined;

  /** Returns false if it must be tried again. Once it is done with the actor, it calls `Actor.release`. */
  abstract start(): boolean;
  /** The actor could not be activated. */
  abstract fail(error: unknown): void;
}

export interface ActorEvents {
  /** The first job in the mailbox can start. */
  onReady(actor: Actor): void;
  /** The job has the actor, but could not start yet. */
  onStalled(job: Job): void;
  /** It has no instance and no calls. */
  onVacant(actor: Actor): void;
}

/** One class and key: its instance, while there is one, and its mailbox. */
export class Actor {
  readonly Class: ActorConstructor;
  readonly key: ActorKey;
  instance: Instance | undefined = undefined;
  /** The job that all others wait for. */
  holder: Job | undefined = undefined;
  /** Calls that have arrived and not ended. */
  users = 0;
  /** How many jobs are in the mailbox. */
  waiting = 0;
  idleSweeps = 0;
  readonly #events: ActorEvents;
  #first: Job | undefined = undefined;
  #last: Job | undefined = undefined;

  constructor(Class: ActorConstructor, key: ActorKey, events: ActorEvents) {
    this.Class = Class;
    this.key = key;
    this.#events = events;
  }

  get isFree(): boolean {
    return this.holder === undefined && this.#first === undefined;
  }

  /** Starts the job, or puts it in the mailbox. */
  post(job: Job): void {
    if (this.isFree) this.#start(job);
    else this.park(job);
  }

  park(job: Job): void {
    if (this.isFree) this.#events.onReady(this);
    job.isParked = true;
    job.before = this.#last;
    if (this.#last) this.#last.after = job;
    else this.#first = job;
    this.#last = job;
    this.waiting++;
  }

  unpark(job: Job): void {
    const { before, after } = job;
    if (before) before.after = after;
    else this.#first = after;
    if (after) after.before = before;
    else this.#last = before;
    job.before = job.after = undefined;
    job.isParked = false;
    this.waiting--;
  }

  startNext(): void {
    const job = this.#first;
    if (job === undefined || this.holder !== undefined) return;
    this.unpark(job);
    this.#start(job);
  }

  /** Lets the next job start, if `job` is the one that it waits for. */
  release(job: Job): void {
    if (this.holder === job) {
      this.holder = undefined;
      if (this.#first) this.#events.onReady(this);
    }
    this.idleSweeps = 0;
    if (this.instance === undefined && this.users === 0 && this.isFree) this.#events.onVacant(this);
  }

  /** Builds the instance. If that fails, so do the calls that are waiting. */
  activate(): Promise<void> | undefined {
    const fail = (error: unknown): never => {
      while (this.#first) {
        const job = this.#first;
        this.unpark(job);
        job.fail(error);
      }
      throw error;
    };
    try {
      const instance = new this.Class(this.key);
      const activation = typeof instance.activate === 'function' ? instance.activate() : undefined;
      if (isThenable(activation)) return Promise.resolve(activation).then(() => void (this.instance = instance), fail);
      this.instance = instance;
      return undefined;
    } catch (error) {
      return fail(error);
    }
  }

  #start(job: Job): void {
    this.holder = job;
    if (!job.start()) this.#events.onStalled(job);
  }
}
