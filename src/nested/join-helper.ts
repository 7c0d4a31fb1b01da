import { now } from '../platform/index.js';
import type { Callable } from '../target/callable.js';
import type { Client } from '../thread/client.js';
import type { PoolThread } from '../thread/pool-thread.js';
import type { Helper, Runner } from '../thread/runner.js';
import { Group, type SchedulerState } from '../transport/scheduler-state.js';
import { Field, type CallSlots, type Segment } from '../transport/segment.js';

/** How deep a blocked thread piles other threads' calls on its stack. Its own go only as deep as the recursion. */
const DEEPEST_STEAL = 24;
/** How long all threads must be stuck before that counts as a deadlock and not as a result in transit. */
const GRIDLOCK_MS = 40;

/** Arguments are pushed on the stack, so a call with this many needs 128 KB of it. */
const STACK_PROBE = 16_384;
let probeArguments: undefined[] | undefined;

interface OwnCall {
  readonly segment: Segment;
  readonly number: number;
}

/** Runs nested calls on a thread that is blocked on some, so that fork/join finishes however few threads there are. */
export class JoinHelper implements Helper {
  isNesting = false;
  /** Whether the thread is blocked, with no call that it can run. */
  isStuck = false;
  readonly #runner: Runner;
  readonly #scheduler: SchedulerState;
  readonly #thread: PoolThread;
  /** This thread's own nested calls, as the runner sees them. */
  readonly #ownClient: Client;
  /** Nested calls made by the calls now on the stack, outermost first. Those before `#next` have been dealt with. */
  readonly #own: OwnCall[] = [];
  #next = 0;
  /** How many calls run on top of blocking waits. */
  #depth = 0;
  #gridlock: { progress: number; since: number } | undefined;

  constructor(thread: PoolThread) {
    const { runner, scheduler } = (this.#thread = thread);
    this.#runner = runner;
    this.#scheduler = scheduler;
    this.#ownClient = runner.clients[0];
  }

  /** A nested call has been queued from this thread. */
  remember(segment: Segment, number: number): void {
    this.#own.push({ segment, number });
  }

  onStackEmpty(): void {
    if (this.#own.length > 0) this.#own.length = this.#next = 0;
  }

  onBlockedChange(): void {
    this.#setStuck(false);
  }

  help(): boolean {
    if (!this.isNesting) return false;
    const runner = this.#runner;
    this.#ownClient.poll();
    const isOutOfStack = this.#isOutOfStack();
    if (!isOutOfStack && this.#inFrame(() => runner.retryHeld(true))) return true;
    const own = this.#claimOwn();
    const hasCall = own !== undefined || (!isOutOfStack && runner.claim(true));
    this.#setStuck(!hasCall && runner.blockedWaits > 0);
    if (own || runner.blockedWaits === 0) runner.idle.advertise(0);
    if (!hasCall) return false;
    if (own === undefined) this.#inFrame(() => runner.root.run(() => runner.startClaimed(true)));
    else if (isOutOfStack) this.#refuse(own);
    else this.#inFrame(() => runner.root.run(() => runner.start(this.#ownClient, own.segment, own.number, true)));
    return true;
  }

  accepts(client: Client): boolean {
    return this.#canRun(client, client.queue.segment, client.queue.number);
  }

  /** Whether every thread is blocked on nested calls that none of them can run. */
  isGridlocked(): boolean {
    // After a resize downward, more threads than that are left for a while.
    const threads = Math.max(this.#thread.settings.threads, this.#scheduler.threads);
    if (!this.isStuck || this.#scheduler.count(Group.Stuck) < threads) return false;
    const { progress } = this.#scheduler;
    if (this.#gridlock?.progress !== progress) this.#gridlock = { progress, since: now() };
    return threads === 1 || now() - this.#gridlock.since > GRIDLOCK_MS;
  }

  /**
   * Claims the oldest queued call that the innermost call made. Depth first keeps the stack as shallow as the same
   * recursion on one thread; taking calls in queue order would pile up the whole tree.
   */
  #claimOwn(): OwnCall | undefined {
    for (let index = this.#next; index < this.#own.length; index++) {
      const call = this.#own[index];
      const isQueued = call.segment.isQueued(call.number);
      if (isQueued && !this.#canRun(this.#ownClient, call.segment, call.number)) continue;
      if (index === this.#next) this.#next++;
      if (isQueued && call.segment.transitionToClaimed(call.number, this.#runner.threadIndex)) return call;
    }
    return undefined;
  }

  /** A call that needs the event loop could not finish here, so it is left for a thread that is not blocked. */
  #canRun(client: Client, segment: CallSlots, number: number): boolean {
    const isOwn = client === this.#ownClient;
    const callable = client.interned.get(segment.field(number, Field.Target)) as Callable | undefined;
    if (callable?.target === undefined || (!isOwn && this.#depth >= DEEPEST_STEAL)) return false;
    try {
      return callable.resolve(this.#runner.modules, isOwn) !== undefined && !callable.isAsync;
    } catch {
      // Running it reports the error.
      return true;
    }
  }

  /** Whether too little stack is left to run one more call and report on it. */
  #isOutOfStack(): boolean {
    if (this.#depth < DEEPEST_STEAL) return false;
    try {
      Reflect.apply(Boolean, undefined, (probeArguments ??= Array.from({ length: STACK_PROBE })));
      return false;
    } catch {
      return true;
    }
  }

  /** Overflowing the stack in the middle of the library's own bookkeeping could lose a call, so the recursion ends here. */
  #refuse({ segment, number }: OwnCall): void {
    const message = `Blocking waits on nested calls are ${this.#depth} deep, which fills the thread's stack.`;
    const error = new RangeError(`${message} Await them instead, or raise resourceLimits.stackSizeMb.`);
    this.#runner.refuse(this.#ownClient, segment, number, error);
  }

  /** Runs `fn` as a new innermost call. */
  #inFrame<R>(fn: () => R): R {
    const [length, next] = [this.#own.length, this.#next];
    this.#next = length;
    this.#depth++;
    try {
      return fn();
    } finally {
      this.#depth--;
      this.#own.length = length;
      this.#next = next;
    }
  }

  #setStuck(isStuck: boolean): void {
    if (isStuck === this.isStuck) return;
    this.isStuck = isStuck;
    // The group is counted against `threads`. In a child process, that is this thread alone, dedicated or not.
    if (this.#thread.isDedicated && !this.#thread.owner.isProcess) return;
    if (isStuck) return this.#scheduler.enter(Group.Stuck, this.#runner.threadIndex);
    this.#scheduler.leave(Group.Stuck, this.#runner.threadIndex);
    this.#scheduler.noteProgress();
  }
}
