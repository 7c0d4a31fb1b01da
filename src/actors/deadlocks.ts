import { DeadlockError } from '../errors.js';
import {
  createContextStorage,
  emitWarning,
  now,
  perThread,
  wallClock,
  type ContextStorage,
} from '../platform/index.js';
import { callObserver } from '../pool/call-observer.js';
import { CallState } from '../pool/call-state.js';
import type { Call } from '../pool/call.js';
import type { Caller } from '../pool/caller.js';
import { describeTarget } from '../pool/intern-table.js';
import type { Task } from '../task/task.js';
import type { PoolThread } from '../thread/pool-thread.js';
import { sendRouted, routingTable } from '../transport/routing.js';
import { getPump } from '../transport/pump.js';
import { threadContextSlot } from '../transport/thread-context.js';
import { Callbacks } from './callbacks.js';
import { explainCycle, type Hop } from './cycle.js';
import { PoolDestination, ThreadWaiter } from './pool-waits.js';
import { Topic, type Route } from './protocol.js';
import type { Turn } from './turn.js';
import { watchTask, type Outgoing, type Wait, type Waiter, type WaitObserver } from './waits.js';

// A wait that has lasted sends a probe to its call's thread. There the probe finds the job that the call depends on, and
// follows each of that job's waits, and those of the callbacks that the job waits for, which run on its caller's thread.
// A probe that comes back to the wait it started from has gone round a cycle.

const CHECK_MS = 50;
/** A wait is probed at the ages 2, 4, 8 and so on, and then at this interval. */
const MOST_CHECKS_APART = 64;
/** A probe sees each wait at a different moment. Only a cycle that is seen twice has held all at once. */
const CONFIRM_MS = 40;
/** A cycle that cannot be proved is reported by the first probe that finds it this old: about 6.5 s into the wait. */
const WARNING_MS = 5000;

/** What a probe looks at on a shard's thread. */
export interface ShardView {
  /** The jobs that have blocked the thread, outermost first. */
  readonly blockers: readonly (Waiter | undefined)[];
  findTurn(caller: number, id: number): Turn | undefined;
  /** With `isBlocked`, only the one that the job has blocked on. */
  awaitedCallbacks(job: Waiter, isBlocked: boolean): AwaitedCallbacks | undefined;
}

export interface AwaitedCallbacks {
  /** The identity of the thread that runs them. */
  readonly caller: number;
  readonly call: number;
  readonly names: string[];
}

type ProbeMessage =
  | { kind: 'probe'; round: number; path: Hop[]; caller: number; call: number }
  | { kind: 'callbacks'; round: number; path: Hop[]; waiter: string; thread: number; awaited: AwaitedCallbacks }
  | { kind: 'cycle'; path: Hop[] }
  | { kind: 'warning'; text: string };

export function getDeadlocks(): Deadlocks {
  return (deadlocks ??= perThread('actors.deadlocks', () => new Deadlocks()));
}
let deadlocks: Deadlocks | undefined;

/** Finds cycles of turns that wait for each other, across threads, and faults the call that closed each. */
export class Deadlocks implements WaitObserver {
  /** Set on a shard's thread. */
  view: ShardView | undefined;
  /** The waiter whose code is running. */
  readonly waiters: ContextStorage<Waiter | undefined> = createContextStorage();
  readonly callbacks: Callbacks = new Callbacks(this.waiters, () => this.view === undefined);
  readonly #pump = getPump();
  /** Set on a pool's thread. */
  readonly #threadWaiter: ThreadWaiter | undefined;
  readonly #warnings = new Set<string>();
  /** By id. */
  readonly #waits = new Map<string, [Wait, Waiter]>();
  /** Waits that began since the last check. Most end before the next. */
  #young: [Wait, Waiter][] = [];
  readonly #ownMessages: ProbeMessage[] = [];
  #lastId = 0;
  #isChecking = false;

  constructor() {
    routingTable().readers.set(Topic.Probe, (message: ProbeMessage) => this.#onMessage(message));
    const { context } = threadContextSlot();
    this.#threadWaiter = context && new ThreadWaiter(context as PoolThread);
    callObserver.onCall = (call, caller): void => this.#watchPoolCall(call, caller);
  }

  /** Whether the code that makes a call now could be a waiter's. */
  get #isWatching(): boolean {
    return this.view !== undefined || this.#threadWaiter !== undefined || this.callbacks.isActive;
  }

  /** Has the task of a call that was just made report who comes to wait for it, if that could be a waiter. */
  watch(task: Task<unknown>, route: Route, shard: number, label: () => string): void {
    if (task.state !== undefined) return;
    if (this.#isWatching) watchTask(task, route, shard, label, this);
    this.callbacks.note(task.work as Call);
  }

  onWait(outgoing: Outgoing): Wait | undefined {
    const job = this.waiters.getStore() ?? this.#threadWaiter;
    if (!job?.isRunning || !isOpen(outgoing)) return undefined;
    const wait: Wait = { id: '', outgoing, since: wallClock(), age: 0, isBlocking: false, isOver: false };
    // A turn that makes one call after another keeps one entry.
    const last = this.#young.at(-1);
    if (last && !goesOn(last[0])) this.#young.pop();
    this.#young.push([wait, job]);
    if (!this.#isChecking) this.#checkLater();
    return wait;
  }

  #watchPoolCall(call: Call, caller: Caller): void {
    // Only the hosts of calls to actors have `serve`, and those calls come to `watch`. A child process cannot call an actor.
    if (!this.#isWatching || caller.host.serve || call.isProcess || call.task === undefined) return;
    watchTask(call.task, new PoolDestination(caller), 0, () => describeTarget(call.target), this);
  }

  #checkLater(): void {
    this.#isChecking = true;
    this.#pump.timers.start(CHECK_MS, () => this.#check());
  }

  #check(): void {
    for (const [wait, job] of this.#young.splice(0)) {
      if (!job.isRunning || !goesOn(wait)) continue;
      wait.id = `${this.#pump.identity}.${++this.#lastId}`;
      this.#waits.set(wait.id, [wait, job]);
      (job.waits ??= new Set()).add(wait);
    }
    for (const [wait, job] of this.#waits.values()) {
      const age = ++wait.age;
      if (job.isRunning && goesOn(wait)) {
        if (age > 1 && ((age & (age - 1)) === 0 || age % MOST_CHECKS_APART === 0))
          this.#follow(wait, job, age, [], '', false);
      } else {
        this.#waits.delete(wait.id);
        job.waits?.delete(wait);
      }
    }
    this.#threadWaiter?.check();
    this.#isChecking = false;
    if (this.#waits.size + this.#young.length > 0) this.#checkLater();
  }

  #follow(wait: Wait, job: Waiter, round: number, path: Hop[], waiter: string, isInCallback: boolean): void {
    const { id, outgoing, since, isOver } = wait;
    const { call, route, shard, label } = outgoing;
    const thread = route.threadOf(shard, call);
    if (isOver || thread === 0 || !(call.task !== undefined || call.extras?.stream?.isAwaited)) return;
    if (path[0]?.id === id) return this.#report([{ ...path[0], waiter, isInCallback }, ...path.slice(1)]);
    if (path.some((hop) => hop.id === id)) return;
    const { identity, threadIndex } = this.#pump;
    const isUnproved = (job instanceof ThreadWaiter && !job.isHeldBy(wait)) || (!route.address && call.isQueued);
    const hop = { id, thread: identity, waiter, label: label(), isInCallback, since, isUnproved };
    this.#send(thread, { kind: 'probe', round, path: [...path, hop], caller: threadIndex, call: call.id });
  }

  /** Messages to this thread are read in a loop, as a chain of actors can be longer than the stack is deep. */
  #send(thread: number, message: ProbeMessage): void {
    if (thread !== this.#pump.identity) return sendRouted(thread, Topic.Probe, message);
    if (this.#ownMessages.push(message) > 1) return;
    for (const next of this.#ownMessages) this.#onMessage(next);
    this.#ownMessages.length = 0;
  }

  #onMessage(message: ProbeMessage): void {
    if (message.kind === 'cycle') return this.#onCycle(message.path);
    if (message.kind === 'warning') return this.#warn(message.text);
    const { round, path } = message;
    if (message.kind === 'callbacks') {
      const { call, names } = message.awaited;
      for (const run of this.callbacks.find(message.thread, call, names)) {
        for (const wait of run.waits ?? []) this.#follow(wait, run, round, path, message.waiter, true);
      }
      return;
    }
    const { view } = this;
    const turn = view?.findTurn(message.caller, message.call);
    const visit = (job: Waiter | undefined, onlyBlocking: boolean): void => {
      if (!job?.isRunning) return;
      const mark = `${path[0].id}${onlyBlocking ? '!' : ''}`;
      if ((job.probes ??= new Map()).get(mark) === round) return;
      job.probes.set(mark, round);
      const last = path[path.length - 1];
      const trail = [...path.slice(0, -1), { ...last, isHeldUp: view !== undefined && job !== turn }];
      const waiter = view ? job.label : last.label;
      for (const wait of job.waits ?? [])
        if (wait.isBlocking || !onlyBlocking) this.#follow(wait, job, round, trail, waiter, false);
      const awaited = view?.awaitedCallbacks(job, onlyBlocking);
      const thread = this.#pump.threadIndex;
      if (awaited) this.#send(awaited.caller, { kind: 'callbacks', round, path: trail, waiter, thread, awaited });
    };
    if (view === undefined) return visit(this.#threadWaiter, false);
    if (turn) visit(turn.isParked ? turn.actor?.holder : turn, false);
    // Nothing on a blocked thread goes on before the innermost wait has ended, not even the claiming of a call.
    visit(view.blockers.at(-1), true);
  }

  /** Every probe of one cycle picks the same call: the last to be held up. */
  #report(path: Hop[]): void {
    const [victim] = path.filter((hop) => hop.isHeldUp).sort((a, b) => b.since - a.since || (a.id < b.id ? -1 : 1));
    if (victim === undefined) return;
    const at = path.indexOf(victim);
    this.#send(victim.thread, { kind: 'cycle', path: [...path.slice(at), ...path.slice(0, at)] });
  }

  #onCycle(path: Hop[]): void {
    const [wait, job] = this.#waits.get(path[0].id) ?? [];
    if (wait === undefined || wait.isOver || !job?.isRunning) return;
    const name = path.map(({ id }) => id).join();
    const seenAt = (wait.cycles ??= new Map<string, number>()).get(name);
    if (seenAt === undefined) wait.cycles.set(name, now());
    if (seenAt === undefined || now() - seenAt < CONFIRM_MS) return;
    const { call, route } = wait.outgoing;
    if (!path.some((hop) => hop.isUnproved)) return call.cancel(new DeadlockError(explainCycle(path)), 'faulted');
    // The system's owner is where a program listens for warnings.
    if (route.address && now() - seenAt > WARNING_MS)
      this.#send(route.address.owner, { kind: 'warning', text: explainCycle(path) });
  }

  #warn(text: string): void {
    if (!this.#warnings.has(text)) emitWarning(`An actor may be deadlocked. ${text}`);
    this.#warnings.add(text);
  }
}

function goesOn({ isOver, outgoing }: Wait): boolean {
  return !isOver && isOpen(outgoing);
}

function isOpen({ call }: Outgoing): boolean {
  return call.task !== undefined || (call.extras?.stream !== undefined && call.state !== CallState.Ended);
}
