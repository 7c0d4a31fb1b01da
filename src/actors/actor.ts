import { isThenable } from '../task/thenable.js';
import { describeActor, type ActorId } from './protocol.js';
import { Waiter } from './waits.js';

export interface Instance {
  activate?(): unknown;
  deactivate?(): unknown;
  [Symbol.asyncDispose]?(): unknown;
  [Symbol.dispose]?(): unknown;
}

export interface ActorConstructor {
  new (...args: unknown[]): Instance;
  readonly reentrant?: unknown;
}

/** Something that needs an actor to itself: a call, a step of a generator, or the deactivation. */
export abstract class Job extends Waiter {
  /** Its neighbours in the mailbox. */
  before: Job | undefined = undefined;
  after: Job | undefined = undefined;
  isParked = false;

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
  readonly className: string;
  readonly key: ActorId;
  instance: Instance | undefined = undefined;
  /** The job that all others wait for. */
  holder: Job | undefined = undefined;
  /** Calls that have arrived and not ended. */
  users = 0;
  /** How many jobs are in the mailbox. */
  waiting = 0;
  idleSweeps = 0;
  /** For an actor made by `create`: gives the error for calls that find no instance. It is never built again. */
  whyGone: (() => unknown) | undefined = undefined;
  readonly #events: ActorEvents;
  #first: Job | undefined = undefined;
  #last: Job | undefined = undefined;

  constructor(Class: ActorConstructor, className: string, key: ActorId, events: ActorEvents) {
    this.Class = Class;
    this.className = className;
    this.key = key;
    this.#events = events;
  }

  get label(): string {
    return describeActor(this.className, this.key);
  }

  get isCreated(): boolean {
    return typeof this.key === 'bigint';
  }

  /** What runs when the instance ends. One made by `create` may be disposable instead, as a local object would. */
  get endHook(): (() => unknown) | undefined {
    const { instance } = this;
    if (typeof instance?.deactivate === 'function') return instance.deactivate;
    return this.isCreated ? (instance?.[Symbol.asyncDispose] ?? instance?.[Symbol.dispose]) : undefined;
  }

  get isFree(): boolean {
    return this.holder === undefined && this.#first === undefined;
  }

  /** Starts the job, or puts it in the mailbox. */
  post(job: Job): void {
    if (this.isFree) this.#start(job);
    else this.park(job);
  }

  park(job: Job, atFront = false): void {
    if (this.isFree) this.#events.onReady(this);
    job.isParked = true;
    if (atFront) job.after = this.#first;
    else job.before = this.#last;
    if (job.before) job.before.after = job;
    else this.#first = job;
    if (job.after) job.after.before = job;
    else this.#last = job;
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
  activate(args: unknown[]): Promise<void> | undefined {
    const fail = (error: unknown): never => {
      // Calls to an actor made by `create` learn of the error in their turns, and disposing it is no error.
      while (this.#first && !this.isCreated) {
        const job = this.#first;
        this.unpark(job);
        job.fail(error);
      }
      throw error;
    };
    try {
      const instance = new this.Class(...args);
      const activation = typeof instance.activate === 'function' ? instance.activate() : undefined;
      if (isThenable(activation)) return Promise.resolve(activation).then(() => void (this.instance = instance), fail);
      this.instance = instance;
      return undefined;
    } catch (error) {
      return fail(error);
    }
  }

  /** Runs the hook and drops the instance, even if the hook throws. */
  async deactivate(): Promise<void> {
    try {
      await this.endHook?.call(this.instance);
    } finally {
      this.instance = undefined;
    }
  }

  #start(job: Job): void {
    this.holder = job;
    if (!job.start()) this.#events.onStalled(job);
  }
}
