import type { ContextStorage } from '../platform/index.js';
import type { Callable } from '../target/callable.js';
import type { Client } from '../thread/client.js';
import { Runner, type RunnerEvents } from '../thread/runner.js';
import { getPump } from '../transport/pump.js';
import type { SchedulerState } from '../transport/scheduler-state.js';
import { Field, type CallSlots } from '../transport/segment.js';
import { Frame, type LinkEnd } from '../wire/messages.js';
import type { Actor, ActorEvents, Job } from './actor.js';
import { CREATE, explainFailure } from './created.js';
import { getDeadlocks, type AwaitedCallbacks, type ShardView } from './deadlocks.js';
import { Directory } from './directory.js';
import { findMethod, type Method } from './method.js';
import { actorSlot, type Address, type ShardSettings, type ShardThread } from './protocol.js';
import { enterTurn, Turn, type KeyedRun, type TurnEvents } from './turn.js';
import type { Waiter } from './waits.js';

/** The most turns that a blocked thread runs on top of one another. */
const DEEPEST_HELP = 200;

/** Runs a shard's thread: it claims every call at once, and hands it to its actor. */
export class ActorRunner extends Runner implements ActorEvents, TurnEvents, ShardThread, ShardView {
  readonly address: Address;
  readonly shard: number;
  readonly serve: (end: LinkEnd) => void;
  readonly jobs: ContextStorage<Waiter | undefined> = getDeadlocks().waiters;
  readonly blockers: (Waiter | undefined)[] = [];
  readonly #directory: Directory;
  readonly #methods = new WeakMap<Callable, Method>();
  /** Calls that wait for their module, in order, by specifier. */
  readonly #early = new Map<string, [Turn, Callable][]>();
  #ready: Actor[] = [];
  #nextReady = 0;
  #stalled: Job[] = [];
  /** Parked calls whose callers have not been told so. A call that is known to be parked is retried after any number of
   * crashes, so none is reported before a turn has started: a thread that dies before that may do so every time.
   */
  #unreported: Turn[] | undefined = [];
  #knownClients: readonly Client[] = [];

  constructor(settings: ShardSettings, scheduler: SchedulerState, events: RunnerEvents) {
    super(settings, scheduler, events);
    this.address = settings.actors.address;
    this.shard = settings.actors.shard;
    this.serve = (end) => events.serve(end);
    this.#directory = new Directory(settings.actors, this, this.jobs);
    actorSlot().shardThread = getDeadlocks().view = this;
  }

  get hasWork(): boolean {
    return this.#nextReady < this.#ready.length || this.#stalled.length > 0;
  }

  findTurn(caller: number, id: number): Turn | undefined {
    const client = this.clients.find(({ link }) => link.peer === caller);
    // A synchronous turn is not listed, and can only be met here if it has blocked.
    const isIt = (job: Waiter | undefined): job is Turn =>
      job instanceof Turn && job.run.client === client && job.run.id === id;
    return (client?.runs.get(id) as KeyedRun | undefined)?.turn ?? this.blockers.find(isIt);
  }

  awaitedCallbacks(job: Waiter, isBlocked: boolean): AwaitedCallbacks | undefined {
    if (!(job instanceof Turn)) return undefined;
    const { session, client, id } = job.run;
    const names = session?.awaited(isBlocked) ?? [];
    const caller = client.nested ? getPump().table.identityAt(client.link.peer) : this.address.owner;
    return names.length > 0 && caller !== 0 ? { caller, call: id, names } : undefined;
  }

  onParked(turn: Turn): void {
    if (this.#unreported) this.#unreported.push(turn);
    else if (turn.isParked || turn.actor?.holder === turn) turn.run.client.link.sendEmpty(Frame.Parked, turn.run.id);
  }

  onEntered(): void {
    const turns = this.#unreported;
    if (turns === undefined) return;
    this.#unreported = undefined;
    for (const turn of turns) this.onParked(turn);
  }

  override work(blocked: boolean): boolean {
    if (this.clients !== this.#knownClients) this.root.run(() => this.#claimFromEnded());
    const any = this.hasWork && this.blockers.length < DEEPEST_HELP && this.root.run(() => this.#resume());
    return super.work(blocked) || any;
  }

  override setBlocked(blocked: boolean): void {
    super.setBlocked(blocked);
    if (blocked) this.blockers.push(this.jobs.getStore());
    else this.blockers.pop();
  }

  /** A blocked actor must not hold up the others on its thread, as it may be waiting for one of them. */
  protected override help(): boolean {
    if (this.blockers.length >= DEEPEST_HELP) return false;
    for (const client of this.clients) {
      const { queue } = client;
      if (!client.nested || client.link.isBehind || !queue.peek()) continue;
      const { segment, number } = queue;
      if (!client.poll() && queue.claim(this.threadIndex))
        this.root.run(() => this.start(client, segment, number, true));
      return true;
    }
    return false;
  }

  onReady(actor: Actor): void {
    this.#ready.push(actor);
    this.onChange();
  }

  onStalled(job: Job): void {
    this.#stalled.push(job);
  }

  onVacant(actor: Actor): void {
    this.#directory.remove(actor);
  }

  override start(client: Client, segment: CallSlots, number: number, blocked: boolean): void {
    client.pushed?.setAside();
    const callable = client.internedValue(segment.field(number, Field.Target)) as Callable;
    const specifier = callable.target.module;
    if (specifier === undefined) {
      callable.fn = (): Promise<number> => this.#directory.deactivateAll();
      return super.start(client, segment, number, blocked);
    }
    const turn = new Turn(this, client, segment, number);
    const isLoaded = callable.fn !== undefined || (!this.#early.has(specifier) && this.modules.get(specifier));
    if (isLoaded) this.#deliver(turn, callable, true);
    else this.#load(specifier, turn, callable, blocked);
  }

  #deliver(turn: Turn, callable: Callable, isUrgent: boolean): void {
    let method = this.#methods.get(callable);
    let actor: Actor;
    try {
      if (method === undefined) {
        const { module, name } = callable.target as { module: string; name: string };
        this.#methods.set(callable, (method = findMethod(this.modules.get(module) as object, module, name)));
        callable.fn = enterTurn;
      }
      actor = this.#directory.find(method, turn.run.key, turn.run.link.peer);
    } catch (error) {
      // The calls that follow a refused `create` fault with the same error.
      if (method?.name === CREATE)
        this.#directory.noteEnding(turn.run.key as bigint, explainFailure(method.className, error));
      return turn.fail(error);
    }
    turn.deliver(actor, method, isUrgent);
  }

  #load(specifier: string, turn: Turn, callable: Callable, blocked: boolean): void {
    const settle = (each: (turn: Turn, callable: Callable) => void): void => {
      const calls = this.#early.get(specifier) ?? [];
      this.#early.delete(specifier);
      for (const [early, target] of calls) if (!early.hasEnded) each(early, target);
    };
    // All are parked before any runs, so that none is blamed if the first ends the thread.
    const proceed = (): void => settle((early, target) => this.#deliver(early, target, false));
    const fail = (error: unknown): void => settle((early) => early.fail(error));
    const calls = this.#early.get(specifier);
    turn.run.hold();
    if (calls) calls.push([turn, callable]);
    else this.#early.set(specifier, [[turn, callable]]);
    try {
      if (blocked && this.modules.loadNow(specifier)) proceed();
      else if (calls === undefined) this.modules.load(specifier).then(proceed, fail);
    } catch (error) {
      fail(error);
    }
  }

  /** What a caller queued before its thread ended is still run. */
  #claimFromEnded(): void {
    const ended = this.#knownClients.filter((client) => !this.clients.includes(client));
    this.#knownClients = this.clients;
    for (const client of ended) {
      for (const { queue } = client; queue.peek();) {
        const { segment, number } = queue;
        const isKnown = client.interned.has(segment.field(number, Field.Target));
        if (queue.claim(this.threadIndex) && isKnown) this.start(client, segment, number, this.blockers.length > 0);
      }
    }
  }

  /** Gives each actor that is ready one turn. A turn may block and come back here. */
  #resume(): boolean {
    let any = false;
    for (const job of this.#stalled.splice(0)) {
      if (job.start()) any = true;
      else this.#stalled.push(job);
    }
    for (let left = this.#ready.length - this.#nextReady; left > 0 && this.#nextReady < this.#ready.length; left--) {
      this.#ready[this.#nextReady++].startNext();
      any = true;
    }
    this.#ready = this.#ready.slice(this.#nextReady);
    this.#nextReady = 0;
    return any;
  }
}
