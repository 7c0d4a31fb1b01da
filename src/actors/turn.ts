import { InvalidOperationError } from '../errors.js';
import { INTERRUPT } from '../live/interruptible.js';
import { isGenerator, iteratorOf } from '../live/iterable.js';
import { captureScope, type ContextStorage } from '../platform/index.js';
import type { Modules } from '../target/modules.js';
import { abortError } from '../task/abort.js';
import { isThenable } from '../task/thenable.js';
import type { Client } from '../thread/client.js';
import { Run, type RunEvents } from '../thread/run.js';
import type { CallSlots } from '../transport/segment.js';
import type { Decoder } from '../wire/index.js';
import { Job, type Actor } from './actor.js';
import { AwaitedCreation, CREATE, DISPOSE, explainDisposal, explainFailure, goneError } from './created.js';
import type { Method, Methods } from './method.js';
import type { ActorId } from './protocol.js';
import type { Waiter } from './waits.js';

export interface TurnEvents extends RunEvents {
  /** The job whose code is running. */
  readonly jobs: ContextStorage<Waiter | undefined>;
  /** The callers whose threads live. */
  readonly clients: readonly Client[];
  /** The jobs that have blocked the thread, outermost first. */
  readonly blockers: (Waiter | undefined)[];
  onParked(turn: Turn): void;
  onEntered(): void;
}

/** A run whose bytes begin with the actor's key, which is needed long before the arguments are. */
export class KeyedRun extends Run {
  readonly turn: Turn;
  readonly key: ActorId;
  readonly #argsAt: number;

  constructor(turn: Turn, client: Client, segment: CallSlots, number: number) {
    super(turn, client, segment, number);
    this.turn = turn;
    const input = super.open(undefined);
    this.key = input.value() as ActorId;
    this.#argsAt = input.at;
  }

  onBlocked(change: 1 | -1): void {
    this.turn.onBlocked(change);
  }

  override cancel(reason: unknown): void {
    if (this.session || !this.turn.isOrphan) super.cancel(reason);
  }

  override revive(descriptor: unknown[]): unknown {
    if (this.turn.isOrphan) throw abortError();
    return super.revive(descriptor);
  }

  protected override open(items: unknown[] | undefined): Decoder {
    const input = super.open(items);
    input.at = this.#argsAt;
    return input;
  }
}

/** The turn whose run is being attempted. */
let starting: Turn | undefined;

/** The function behind every target on a shard. */
export function enterTurn(...args: unknown[]): unknown {
  return (starting as Turn).enter(args);
}

/**
 * A call to an actor, on the actor's thread. In the mailbox it is claimed but not started, so its caller sees it
 * queued, can take it back, and queues it again if this thread dies.
 */
export class Turn extends Job implements RunEvents {
  readonly threadIndex: number;
  readonly modules: Modules;
  readonly run: KeyedRun;
  actor: Actor | undefined = undefined;
  hasEntered = false;
  hasEnded = false;
  readonly #thread: TurnEvents;
  #method: Method | undefined = undefined;
  /** Set while a generator's next step waits in the mailbox. */
  #step: (() => void) | undefined = undefined;

  constructor(thread: TurnEvents, client: Client, segment: CallSlots, number: number) {
    super();
    this.#thread = thread;
    this.threadIndex = thread.threadIndex;
    this.modules = thread.modules;
    this.run = new KeyedRun(this, client, segment, number);
  }

  /** Whether its caller's thread has ended. It still runs, unless it has live arguments. */
  get isOrphan(): boolean {
    return !this.#thread.clients.includes(this.run.client);
  }

  get label(): string {
    const { name } = this.#method as Method;
    return `${this.actor?.label}.${name === CREATE ? 'constructor' : name === DISPOSE ? 'deactivate' : name}`;
  }

  /** With `isUrgent`, it starts at once if the actor is free. */
  deliver(actor: Actor, method: Method, isUrgent: boolean): void {
    this.actor = actor;
    this.#method = method;
    actor.users++;
    if (isUrgent && actor.isFree) return actor.post(this);
    this.run.hold();
    actor.park(this, method.name === CREATE);
    if (method.name === CREATE && actor.holder instanceof AwaitedCreation) actor.holder.fail();
    this.#thread.onParked(this);
  }

  start(): boolean {
    const step = this.#step;
    this.#step = undefined;
    if (step) return (step(), true);
    const outer = starting;
    // eslint-disable-next-line @typescript-eslint/no-this-alias
    starting = this;
    const hasStarted = this.run.attempt(false);
    starting = outer;
    // What it waits for was to come from its caller.
    if (!hasStarted && this.isOrphan) this.fail(abortError());
    return hasStarted || this.hasEnded;
  }

  fail(error: unknown): void {
    this.run.fail(error);
  }

  enter(args: unknown[]): unknown {
    this.hasEntered = this.isRunning = true;
    this.#thread.onEntered();
    return this.#thread.jobs.run(this, () => {
      const actor = this.actor as Actor;
      const activation = actor.instance === undefined ? this.#activate(actor, args) : undefined;
      if (activation === undefined) return this.#invoke(args);
      return activation.then(() => {
        this.run.poll();
        if (this.run.isCanceled) throw abortError();
        return this.#invoke(args);
      });
    });
  }

  /** The function blocks (1) on a callback of its caller's, or goes on (-1). */
  onBlocked(change: 1 | -1): void {
    if (change > 0) this.#thread.blockers.push(this);
    else this.#thread.blockers.pop();
  }

  onUse(): void {}

  onCanceled(): void {
    this.onChange();
  }

  /** The caller has given up. */
  onChange(): void {
    if (this.hasEntered || this.hasEnded || this.actor?.holder === this) return this.#thread.onChange();
    if (this.isParked) this.actor?.unpark(this);
    this.run.attempt(false);
  }

  onEnded(_: Run, error: unknown): void {
    this.hasEnded = true;
    this.isRunning = false;
    const { actor } = this;
    if (actor === undefined) return;
    if (this.#method?.name === CREATE)
      actor.whyGone = actor.instance ? explainDisposal(actor.label) : explainFailure(actor.label, error);
    actor.users--;
    actor.release(this);
  }

  #activate(actor: Actor, args: unknown[]): Promise<void> | undefined {
    if (!actor.isCreated) return actor.activate([actor.key]);
    if (this.#method?.name === CREATE) return actor.activate(args);
    throw goneError(actor.label, (this.#method as Method).name, actor.whyGone);
  }

  #invoke(args: unknown[]): unknown {
    const actor = this.actor as Actor;
    const { name } = this.#method as Method;
    if (name === CREATE) return undefined;
    if (name === DISPOSE) return actor.deactivate();
    if (actor.Class.reentrant === true) actor.release(this);
    const result = (actor.instance as Methods)[name](...args);
    if (isThenable(result)) return Promise.resolve(result).then((value) => this.#guard(value));
    return this.#guard(result);
  }

  /** Makes each step of a generator a turn of its own, so that its reader can call the actor between two items. */
  #guard(result: unknown): unknown {
    if (!isGenerator(result)) return result;
    if (this.isOrphan) return undefined;
    const iterator = iteratorOf(result);
    const { instance } = this.actor as Actor;
    const step = (action: () => unknown): unknown =>
      this.#takeTurn(() => {
        if (this.actor?.instance === instance) return action();
        throw new InvalidOperationError('The actor was deactivated while its generator was open.');
      });
    this.#pause();
    return {
      next: () => step(() => iterator.next()),
      return: () => step(() => iterator.return?.()),
      [INTERRUPT]: () => this.actor?.holder === this && iterator[INTERRUPT]?.(),
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  #takeTurn(action: () => unknown): unknown {
    const actor = this.actor as Actor;
    if (actor.isFree) {
      actor.holder = this;
      return this.#runStep(action);
    }
    const scope = captureScope();
    return new Promise((resolve, reject) => {
      this.#step = (): void => {
        try {
          resolve(scope.run(() => this.#runStep(action)));
        } catch (error) {
          reject(error);
        }
      };
      actor.park(this);
    });
  }

  #runStep(action: () => unknown): unknown {
    const actor = this.actor as Actor;
    if (actor.Class.reentrant === true) actor.release(this);
    this.isRunning = true;
    let result: unknown;
    try {
      result = this.#thread.jobs.run(this, action);
      return isThenable(result) ? Promise.resolve(result).finally(() => this.#pause()) : result;
    } finally {
      if (!isThenable(result)) this.#pause();
    }
  }

  #pause(): void {
    this.isRunning = false;
    this.actor?.release(this);
  }
}
