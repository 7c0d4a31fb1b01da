import { captureScope, now, type AsyncScope } from '../platform/index.js';
import { Modules } from '../target/modules.js';
import { getPump, type Source, type WorkSource } from '../transport/pump.js';
import { Group, type SchedulerState } from '../transport/scheduler-state.js';
import { CallFlag, Field, type CallSlots } from '../transport/segment.js';
import type { LinkEnd, ThreadSettings } from '../wire/messages.js';
import { ClaimBackoff } from './claim-backoff.js';
import type { Client } from './client.js';
import { IdleState } from './idle-state.js';
import { Run, Use, type RunEvents } from './run.js';

/** Whose calls the thread may claim. */
const Reach = { None: 0, Nested: 1, All: 2 } as const;

/** Quick calls run back to back between reads of the clock. */
const QUICK_BATCH = 16;

export interface RunnerEvents {
  onCallEnded(): void;
  /** The thread has found nothing to run. */
  onNothingToRun(): void;
  /** It is about to sleep. */
  onRest(): void;
  /** Takes on another caller. */
  serve(end: LinkEnd): void;
}

/** What a thread gains when it first makes a nested call: the means to run such calls while it waits. See nested/. */
export interface Helper {
  /** Whether nested calls made from this thread are pending. */
  readonly isNesting: boolean;
  /** Runs one nested call on top of whatever is on the stack, and says whether there was one. */
  help(): boolean;
  /** Whether the call that `client.queue` has found may run on top of a blocking wait. */
  accepts(client: Client): boolean;
  /** The stack is empty. */
  onStackEmpty(): void;
  /** A blocking wait has begun or ended. */
  onBlockedChange(): void;
}

/** Whether the call that the client's queue has found has any of these flags. */
function hasFlag({ queue }: Client, flags: number): boolean {
  return (queue.segment.field(queue.number, Field.Flags) & flags) !== 0;
}

/** Claims calls from every caller's queue and runs them. */
export class Runner implements Source, WorkSource, RunEvents {
  readonly threadIndex = getPump().threadIndex;
  readonly modules = new Modules();
  readonly idle: IdleState;
  /** Calls start from here, so that none inherits the async context of whatever woke the thread. */
  readonly root: AsyncScope = captureScope();
  helper: Helper | undefined;
  /** Nested callers come first, so that started work finishes before new work begins. The owner is last. */
  clients: readonly Client[] = [];
  /** Whether it takes calls from the owner. */
  isOpen = false;
  /** How many calls may be in flight. */
  slots: number;
  slotsUsed = 0;
  streams = 0;
  blockedWaits = 0;
  readonly #pump = getPump();
  readonly #settings: ThreadSettings;
  readonly #scheduler: SchedulerState;
  readonly #events: RunnerEvents;
  readonly #backoff: ClaimBackoff;
  /** Claimed calls that wait for their module, or for something that their caller has yet to send. */
  readonly #held: Run[] = [];
  /** Canceled calls that are still running. The thread may be terminated for one, so it claims nothing meanwhile. */
  readonly #inGrace = new Set<Run>();
  /** The nested call from another thread that the scheduler state says this one is running. */
  #foreignRun: Run | undefined;
  #isStarting = true;
  /** The call that `claim` has taken and `startClaimed` will start. Fields, as an object for each call costs more. */
  #client!: Client;
  #segment!: CallSlots;
  #number = 0;

  constructor(settings: ThreadSettings, scheduler: SchedulerState, events: RunnerEvents) {
    this.#settings = settings;
    this.slots = Math.min(settings.concurrency, settings.recycleCalls);
    this.#scheduler = scheduler;
    this.#events = events;
    this.idle = new IdleState(scheduler, this.threadIndex, settings.cores);
    this.#backoff = new ClaimBackoff(scheduler, settings);
  }

  get hasCallsInFlight(): boolean {
    return this.slotsUsed > 0;
  }

  /** The modules that claimed calls are waiting for. */
  get loadingModules(): string[] {
    return this.#held.flatMap((run) => run.loadingModule ?? []);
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
    return this.#settings.cores > 1 ? this.idle.spinBudgetMs() : 0;
  }

  rest(): number {
    this.#events.onRest();
    const position = this.clients.reduce((sum, client) => sum + client.queue.position, 0);
    return this.idle.rest(position, this.clients.at(-1)?.pinnedPosition ?? 0);
  }

  setBlocked(blocked: boolean): void {
    this.blockedWaits += blocked ? 1 : -1;
    this.idle.advertise(0);
    this.helper?.onBlockedChange();
  }

  work(blocked: boolean): boolean {
    if (blocked) return this.help();
    this.helper?.onStackEmpty();
    if (this.retryHeld(false)) return true;
    if (!this.claim(false)) {
      this.#events.onNothingToRun();
      return false;
    }
    this.root.run(this.#runBatch);
    return true;
  }

  /** Claims the next call. Finding none, it advertises that it wants one. */
  claim(blocked: boolean): boolean {
    const { idle } = this;
    for (;;) {
      const reach = this.#reach(blocked);
      const client = reach === Reach.None ? undefined : this.#next(reach, blocked);
      if (client === undefined) {
        const group = reach === Reach.All ? this.#idleGroup() : reach === Reach.Nested ? Group.Helping : 0;
        if (idle.advertise(group)) continue;
        if (reach === Reach.All) this.#backoff.renew();
        return false;
      }
      if (this.#backoff.isSharing && !client.nested && !hasFlag(client, CallFlag.Pinned) && this.#backoff.holdsBack()) {
        // If the thread was woken for this call while it was still free, this wakes another in its place.
        idle.advertise(0);
        return false;
      }
      if (reach === Reach.All && this.#isAlone(client) && idle.leavesToSpinner(client.queue)) return false;
      // What the caller sent before it queued this call may change the choice: a more urgent segment, or a Retire.
      if (client.poll()) continue;
      if (client.link.isBehind) return false;
      idle.withdraw();
      const { segment, number } = client.queue;
      if (!client.queue.claim(this.threadIndex)) continue;
      if (idle.takeWakeUpDuty()) {
        const waiting = this.#next(Reach.All, false);
        if (waiting) this.#scheduler.offer(waiting.nested);
      }
      this.#client = client;
      this.#segment = segment;
      this.#number = number;
      return true;
    }
  }

  startClaimed(blocked: boolean): void {
    this.start(this.#client, this.#segment, this.#number, blocked);
  }

  start(client: Client, segment: CallSlots, number: number, blocked: boolean): void {
    const run = new Run(this, client, segment, number);
    const caller = client.nested ? client.link.peer : this.threadIndex;
    if (caller !== this.threadIndex && this.#scheduler.noteCaller(this.threadIndex, caller)) this.#foreignRun = run;
    if (!run.attempt(blocked)) this.#held.push(run);
  }

  /** Takes on a call that its caller claimed for this thread. */
  accept(client: Client, segment: CallSlots, number: number): void {
    const run = new Run(this, client, segment, number);
    run.hold();
    this.#held.push(run);
  }

  /** Ends a claimed call without starting it. */
  refuse(client: Client, segment: CallSlots, number: number, error: unknown): void {
    new Run(this, client, segment, number).fail(error);
  }

  /** Tries the held calls again, and says whether one of them is no longer held. */
  retryHeld(blocked: boolean): boolean {
    for (let index = 0; index < this.#held.length; index++) {
      const run = this.#held[index];
      if (blocked ? !run.client.nested : this.#isStarting && !run.client.nested) continue;
      // Off the list while it runs, as it may block and come back here.
      this.#held.splice(index, 1);
      if (this.root.run(() => run.attempt(blocked))) return true;
      this.#held.splice(index, 0, run);
    }
    return false;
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

  /** Runs one call on top of a blocking wait, and says whether there was one. */
  protected help(): boolean {
    return this.helper !== undefined && this.helper.help();
  }

  readonly #runBatch = (): void => {
    const { idle } = this;
    const batch = idle.isQuick ? QUICK_BATCH : 1;
    const began = now();
    let count = 0;
    do this.startClaimed(false);
    while (++count < batch && this.claim(false));
    idle.callMs = (now() - began) / count;
  };

  #reach(blocked: boolean): number {
    if (this.isOpen && !blocked && this.slotsUsed < this.slots && this.#inGrace.size === 0) {
      if (!this.#scheduler.has(Group.Dismissed, this.threadIndex)) return Reach.All;
    }
    return this.helper?.isNesting ? Reach.Nested : Reach.None;
  }

  /** Whether the owner's queue is all that this thread has to do with. */
  #isAlone(client: Client): boolean {
    return !client.nested && this.slotsUsed + this.streams === 0;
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
      if (client.nested ? this.#isDoomed(client.link.peer) : this.#scheduler.paused) continue;
      if (blocked ? !this.helper?.accepts(client) : this.#held.length > 0 && this.#mustWaitForHeld(client)) continue;
      if (best === undefined || client.queue.priority > best.queue.priority) best = client;
    }
    return best;
  }

  /** Whether that thread is about to be ended. Its nested calls are left to it: one could hang this thread too. */
  #isDoomed(caller: number): boolean {
    if (caller === this.threadIndex || this.#settings.threads === 1) return false;
    return this.#scheduler.has(Group.Dismissed, caller) || this.#scheduler.hasOrphan(caller);
  }

  /**
   * Whether the next call must not be claimed while others are held. A pinned call would overtake them. A retried call
   * is held alone, as it faults after a few threads die under it, and another call's module may be what kills them.
   */
  #mustWaitForHeld(client: Client): boolean {
    // The held call may be waiting for a module that awaits a nested call of its own.
    if (client.nested && this.helper?.isNesting) return false;
    return this.#held[0].isRetried || hasFlag(client, CallFlag.Retried | CallFlag.Pinned);
  }
}
