import { DeadlockError } from '../errors.js';
import { now, wallClock, type ContextStorage } from '../platform/index.js';
import { CallState } from '../pool/call-state.js';
import { sendRouted, routingTable } from '../transport/routing.js';
import { getPump } from '../transport/pump.js';
import type { Job } from './actor.js';
import { Topic } from './protocol.js';
import type { Turn } from './turn.js';
import type { Outgoing, Wait, WaitObserver } from './waits.js';

// A wait that has lasted sends a probe to its call's thread. There the probe finds the job that the call depends on, and
// follows each of that job's waits. One that comes back to the wait it started from has gone round a cycle.

const CHECK_MS = 50;
/** A wait is probed at the ages 2, 4, 8 and so on, and then at this interval. */
const MOST_CHECKS_APART = 64;
/** A probe sees each wait at a different moment. Only a cycle that is seen twice has held all at once. */
const CONFIRM_MS = 40;

/** What a probe looks at on a shard's thread. */
export interface Scene {
  readonly jobs: ContextStorage<Job | undefined>;
  /** The jobs that have blocked the thread, outermost first. */
  readonly blockers: readonly (Job | undefined)[];
  findTurn(caller: number, id: number): Turn | undefined;
}

/** A wait, as a probe records it. */
interface Hop {
  readonly id: string;
  readonly thread: number;
  readonly label: string;
  readonly since: number;
  /** Whether its call is held up by another, rather than running. */
  readonly isHeldUp?: boolean;
}

type ProbeMessage =
  { kind: 'probe'; round: number; path: Hop[]; caller: number; call: number } | { kind: 'cycle'; path: Hop[] };

/** Finds cycles of turns that wait for each other, across threads, and faults the call that closed each. */
export class Deadlocks implements WaitObserver {
  readonly #pump = getPump();
  readonly #scene: Scene;
  /** By id. */
  readonly #waits = new Map<string, [Wait, Job]>();
  /** Waits that have yet to live through a check, as most never do. */
  #young: [Wait, Job][] = [];
  readonly #ownMessages: ProbeMessage[] = [];
  #lastId = 0;
  #isChecking = false;

  constructor(scene: Scene) {
    this.#scene = scene;
    routingTable().readers.set(Topic.Probe, (message: ProbeMessage) => this.#onMessage(message));
  }

  onWait(outgoing: Outgoing): Wait | undefined {
    const job = this.#scene.jobs.getStore();
    if (!job?.isRunning || !isOpen(outgoing)) return undefined;
    const wait: Wait = { id: '', outgoing, since: wallClock(), age: 0, isBlocking: false, isOver: false };
    // A turn that makes one call after another keeps one entry.
    const last = this.#young.at(-1);
    if (last && !goesOn(last[0])) this.#young.pop();
    this.#young.push([wait, job]);
    if (!this.#isChecking) this.#checkLater();
    return wait;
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
        if (age > 1 && ((age & (age - 1)) === 0 || age % MOST_CHECKS_APART === 0)) this.#follow(wait, age, []);
      } else {
        this.#waits.delete(wait.id);
        job.waits?.delete(wait);
      }
    }
    this.#isChecking = false;
    if (this.#waits.size + this.#young.length > 0) this.#checkLater();
  }

  #follow({ id, outgoing, since, isOver }: Wait, round: number, path: Hop[]): void {
    const { call, route, shard, label } = outgoing;
    const thread = route.threadOf(shard);
    if (isOver || thread === 0 || !(call.task !== undefined || call.extras?.stream?.isAwaited)) return;
    if (path[0]?.id === id) return this.#report(path);
    if (path.some((hop) => hop.id === id)) return;
    const { identity, threadIndex } = this.#pump;
    const hop = { id, thread: identity, label: label(), since };
    this.#send(thread, { kind: 'probe', round, path: [...path, hop], caller: threadIndex, call: call.id });
  }

  /** Letters to this thread are read in a loop, as a chain of actors can be longer than the stack is deep. */
  #send(thread: number, message: ProbeMessage): void {
    if (thread !== this.#pump.identity) return sendRouted(thread, Topic.Probe, message);
    if (this.#ownMessages.push(message) > 1) return;
    for (const next of this.#ownMessages) this.#onMessage(next);
    this.#ownMessages.length = 0;
  }

  #onMessage(message: ProbeMessage): void {
    if (message.kind === 'cycle') return this.#onCycle(message.path);
    const turn = this.#scene.findTurn(message.caller, message.call);
    if (turn === undefined) return;
    const { round, path } = message;
    const visit = (job: Job | undefined, onlyBlocking: boolean): void => {
      if (!job?.isRunning || job.waits === undefined) return;
      const mark = `${path[0].id}${onlyBlocking ? '!' : ''}`;
      if ((job.probes ??= new Map()).get(mark) === round) return;
      job.probes.set(mark, round);
      const trail = [...path.slice(0, -1), { ...path[path.length - 1], isHeldUp: job !== turn }];
      for (const wait of job.waits) if (wait.isBlocking || !onlyBlocking) this.#follow(wait, round, trail);
    };
    visit(turn.isParked ? turn.actor?.holder : turn, false);
    // Nothing that is unfinished on a blocked thread goes on before the innermost wait has ended.
    visit(this.#scene.blockers.at(-1), true);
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
    const labels = [...path, path[0]].map(({ label }) => label);
    if (labels.length > 12) labels.splice(6, labels.length - 11, '…');
    const error = new DeadlockError(
      `These calls to actors wait for each other: ${labels.join(' → ')}. ` +
        'Do not await one of them, or give its class `static reentrant = true`.',
    );
    wait.outgoing.call.cancel(error, 'faulted');
  }
}

function goesOn({ isOver, outgoing }: Wait): boolean {
  return !isOver && isOpen(outgoing);
}

function isOpen({ call }: Outgoing): boolean {
  return call.task !== undefined || (call.extras?.stream !== undefined && call.state !== CallState.Ended);
}
