import { captureScope, now, type AsyncScope } from '../platform/index.js';
import { Modules } from '../target/modules.js';
import { getPump, type WorkSource, type Source } from '../transport/pump.js';
import { Group, type SchedulerState } from '../transport/scheduler-state.js';
import { CallFlag, Field, type Segment } from '../transport/segment.js';
import type { LinkEnd, ThreadSettings } from '../wire/messages.js';
import type { Client } from './client.js';
import { ClaimBackoff } from './claim-backoff.js';
import { JoinHelper } from './join-helper.js';
import { Run, Use, type RunEvents } from './run.js';
import { IdleState } from './idle-state.js';

/** Which calls the thread may claim. */
const Reach = { None: 0, Nested: 1, All: 2 } as const;

/** Quick calls run back to back between reads of the clock. */
const QUICK_BATCH = 16;
/** About what it costs a caller to wake a thread. */
const QUICK_MS = 0.01;

export interface RunnerEvents {
  onCallEnded(): void;
  /** The thread has found nothing to run. */
  onLull(): void;
  /** It is about to sleep. */
  onRest(): void;
  /** Takes on another caller. */
  serve(end: LinkEnd): void;
}

/** Claims calls from every caller's queue and runs them. */
export class Runner implements Source, WorkSource, RunEvents {
  readonly threadIndex = getPump().threadIndex;
  readonly modules = new Modules();
  readonly helper: JoinHelper;
  /** Nested callers come first, so that started work finishes before new work begins. */
  clients: readonly Client[] = [];
  /** Whether it takes calls from the owner. */
  isOpen = false;
  /** Whether nested calls made from here are pending. */
  isNesting = false;
  /** How many calls may be in flight. */
  slots: number;
  slotsUsed = 0;
  streams = 0;
  readonly #pump = getPump();
  readonly #settings: ThreadSettings;
  readonly #scheduler: SchedulerState;
  readonly #events: RunnerEvents;
  readonly #idle: IdleState;
  readonly #backoff: ClaimBackoff;
  /** Calls start from here, so that none inherits the async context of whatever woke the thread. */
  readonly #root: AsyncScope = captureScope();
  /** Claimed calls that wait for a module or a parcel. */
  #held: Run[] = [];
  /** Canceled calls that may yet cost this thread, and with it any call that it took meanwhile. */
  readonly #inGrace = new Set<Run>();
  /** The nested call from another thread that the roster says this one is running. */
  #foreignRun: Run | undefined;
  #blockedWaits = 0;
  #isStarting = true;
  /** Whose claimed call begins the next batch. */
  #first: Client | undefined;

  constructor(settings: ThreadSettings, scheduler: SchedulerState, events: RunnerEvents) {
    this.#settings = settings;
    this.slots = Math.min(settings.concurrency, settings.recycleCalls);
    this.#scheduler = scheduler;
    this.#events = events;
    this.#idle = new IdleState(scheduler, this.threadIndex);
    this.#backoff = new ClaimBackoff(scheduler, settings.threads);
    this.helper = new JoinHelper(scheduler, this.threadIndex, settings.threads, this.modules);
  }

  /** `setup` has finished. */
  open(isOpen: boolean): void {
    this.#isStarting = false;
    this.#scheduler.leave(Group.Starting, this.threadIndex);
    this.isOpen = isOpen;
    this.#pump.wake();
  }

  poll(): boolean {
    let any = false;
    const { clients } = this;
    for (let index = 0; index < clients.length; index++) any = clients[index].poll() || any;
    return any;
  }

  isAwaiting(): boolean {
    return true;
  }

  spinBudgetMs(): number {
    return this.#settings.cores > 1 ? this.#idle.spinBudgetMs() : 0;
  }

  rest(): number {
    this.#events.onRest();
    return this.#idle.rest(this.clients.reduce((sum, client) => sum + client.queue.position, 0));
  }

  setBlocked(blocked: boolean): void {
    this.#blockedWaits += blocked ? 1 : -1;
    this.#idle.advertise(0);
    this.helper.setStuck(false);
  }

  work(blocked: boolean): boolean {
    if (blocked) return this.help();
    this.helper.reset();
    if (this.#held.length > 0 && this.#root.run(() => this.#retryHeld(false))) return true;
    const client = this.#claim(false);
    if (client === undefined) {
      this.#events.onLull();
      return false;
    }
    this.#first = client;
    this.#root.run(this.#runBatch);
    return true;
  }

  /** Runs one nested call on top of whatever is on the stack, and says whether there was one. */
  help(): boolean {
    if (!this.isNesting) return false;
    const own = this.clients.find((client) => client.link.peer === this.threadIndex) as Client;
    own.poll();
    if (this.helper.isOutOfStack()) return this.#refuseOwn(own);
    if (this.#held.length > 0 && this.helper.inFrame(() => this.#root.run(() => this.#retryHeld(true)))) return true;
    const call = this.helper.claimOwn(own);
    const client = call ? own : this.#claim(true);
    this.helper.setStuck(client === undefined && this.#blockedWaits > 0);
    if (call || this.#blockedWaits === 0) this.#idle.advertise(0);
    if (client === undefined) return false;
    const { segment, number } = call ?? client.queue;
    this.helper.inFrame(() => this.#root.run(() => this.start(client, segment, number, true)));
    return true;
  }

  /** Takes on a call that its caller claimed for this thread. */
  accept(client: Client, segment: Segment, number: number): void {
    const run = new Run(this, client, segment, number);
    run.hold();
    this.#held.push(run);
  }

  onUse(from: number, to: number): void {
    this.slotsUsed += Number(to === Use.Slot) - Number(from === Use.Slot);
    this.streams += Number(to === Use.Stream) - Number(from === Use.Stream);
    this.#backoff.setSharing(this.streams > 0 || (this.slotsUsed > 0 && this.#settings.concurrency > 1));
    if (to === Use.Stream) this.#backoff.renew();
    this.#pump.wake();
  }

  onChange(): void {
    this.#pump.wake();
  }

  onCanceled(run: Run): void {
    if (this.#settings.grace < Infinity && !run.client.nested) this.#inGrace.add(run);
    this.#pump.wake();
  }

  onEnded(run: Run): void {
    if (run.isCanceled) this.#inGrace.delete(run);
    if (run === this.#foreignRun) {
      this.#foreignRun = undefined;
      this.#scheduler.clearCaller(this.threadIndex);
    }
    this.#events.onCallEnded();
  }

  readonly #runBatch = (): void => {
    const idle = this.#idle;
    const batch = idle.isQuick ? QUICK_BATCH : 1;
    const began = now();
    let count = 0;
    for (let client = this.#first; client !== undefined; client = count < batch ? this.#claim(false) : undefined) {
      this.start(client, client.queue.segment, client.queue.number, false);
      count++;
    }
    idle.isQuick = now() - began < count * QUICK_MS;
  };

  protected start(client: Client, segment: Segment, number: number, blocked: boolean): void {
    const run = new Run(this, client, segment, number);
    const caller = client.nested ? client.link.peer : this.threadIndex;
    if (caller !== this.threadIndex && this.#scheduler.noteCaller(this.threadIndex, caller)) this.#foreignRun = run;
    if (!run.attempt(blocked)) this.#held.push(run);
  }

  /** Overflowing the stack in the middle of our own bookkeeping could lose a call, so the recursion ends here. */
  #refuseOwn(own: Client): boolean {
    const call = this.helper.claimOwn(own);
    this.helper.setStuck(call === undefined && this.#blockedWaits > 0);
    if (call === undefined) return false;
    const message = `Blocking waits on nested calls are ${this.helper.depth} deep, which fills the thread's stack.`;
    const error = new RangeError(`${message} Await them instead, or raise resourceLimits.stackSizeMb.`);
    new Run(this, own, call.segment, call.number).fail(error);
    return true;
  }

  /** Returns whether one of them is no longer held. */
  #retryHeld(blocked: boolean): boolean {
    for (let index = 0; index < this.#held.length; index++) {
      const run = this.#held[index];
      if (blocked ? !run.client.nested : this.#isStarting) continue;
      // Off the list while it runs, as it may block and come back here.
      this.#held.splice(index, 1);
      if (run.attempt(blocked)) return true;
      this.#held.splice(index, 0, run);
    }
    return false;
  }

  #reach(blocked: boolean): number {
    if (this.isOpen && !blocked && this.slotsUsed < this.slots && this.#inGrace.size === 0) {
      if (!this.#scheduler.has(Group.Dismissed, this.threadIndex)) return Reach.All;
    }
    return this.isNesting ? Reach.Nested : Reach.None;
  }

  /** Claims the next call, leaving it in its client's `queue`. Finding none, it goes on standby. */
  #claim(blocked: boolean): Client | undefined {
    const idle = this.#idle;
    for (;;) {
      const reach = this.#reach(blocked);
      const client = reach === Reach.None ? undefined : this.#next(reach, blocked);
      if (client === undefined) {
        const group = reach === Reach.All ? this.#idleGroup() : reach === Reach.Nested ? Group.Helping : 0;
        if (idle.advertise(group)) continue;
        if (reach === Reach.All) this.#backoff.renew();
        return undefined;
      }
      if (this.#backoff.isSharing && !client.nested && this.#backoff.holdsBack()) {
        // This passes on the baton, if the thread was woken for the call while it was still free.
        idle.advertise(0);
        return undefined;
      }
      // What the caller sent before it queued this call may change the choice: a more urgent segment, or a Retire.
      if (client.poll()) continue;
      if (client.link.isBehind) return undefined;
      idle.withdraw();
      const { segment, number } = client.queue;
      if (!client.queue.claim(this.threadIndex)) continue;
      if (idle.takeWakeUpDuty()) {
        const waiting = this.#next(Reach.All, false);
        if (waiting) this.#scheduler.offer(waiting.nested);
        client.queue.segment = segment;
        client.queue.number = number;
      }
      return client;
    }
  }

  /** A thread that is about to be ended keeps its nested calls: each that ran elsewhere would cost that thread too. */
  #isDoomed(caller: number): boolean {
    if (caller === this.threadIndex || this.#settings.threads === 1) return false;
    return this.#scheduler.has(Group.Dismissed, caller) || this.#scheduler.hasOrphan(caller);
  }

  /** A call gets only so many tries, so a retried one is held alone: another's crash must not use them up. */
  #mustWaitForHeld({ nested, queue }: Client): boolean {
    // What is held may be a module that awaits a nested call of its own.
    if (nested && this.isNesting) return false;
    return this.#held[0].isRetried || (queue.segment.field(queue.number, Field.Flags) & CallFlag.Retried) !== 0;
  }

  #idleGroup(): number {
    return this.slotsUsed + this.streams === 0 ? Group.Free : Group.Partly;
  }

  /** The client whose first call should start next. */
  #next(reach: number, blocked: boolean): Client | undefined {
    let best: Client | undefined;
    const { clients } = this;
    for (let index = 0; index < clients.length; index++) {
      const client = clients[index];
      if ((!client.nested && reach !== Reach.All) || !client.queue.peek()) continue;
      // Read after the peek, so that a call made after pause() is never started.
      if (!client.nested && this.#scheduler.paused) continue;
      if (client.nested && this.#isDoomed(client.link.peer)) continue;
      if (this.#held.length > 0 && !blocked && this.#mustWaitForHeld(client)) continue;
      if (blocked && !this.helper.accepts(client, client.queue, client.link.peer === this.threadIndex)) continue;
      if (best === undefined || client.queue.priority > best.queue.priority) best = client;
    }
    return best;
  }
}
