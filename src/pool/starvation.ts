import { createContextStorage, emitWarning, now, type AsyncScope, type ContextStorage } from '../platform/index.js';
import { isThenable } from '../task/thenable.js';
import { phaseOf } from '../transport/queue-writer.js';
import { Phase } from '../transport/segment.js';
import { CallState, AT_WORK, WANTED } from './call-state.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import type { PinnedQueue } from './pinned-queue.js';
import { borrowSlot, isBehindCallbacks } from './pinning.js';
import { describeCalls, Stall } from './stall.js';
import type { Supervisor } from './supervisor.js';

/** How long a callback's call waits for another thread, which may be in a loop that never ends, before it borrows. */
const BORROW_AFTER_MS = 2000;

/** The queued calls that one call's callbacks or streams wait for. */
interface Needs {
  /** By the queue that they are pinned to, if any, and oldest first. Each queue moves on its own. */
  readonly calls: Map<PinnedQueue | undefined, Set<Call>>;
  /** The one that is running in the slot of the call that waits. */
  borrower: Call | undefined;
  /** The first of `calls`, once it has been moved to the front of the queue, and when that was. */
  promoted?: Call;
  promotedAt?: number;
}

/** The first of the calls that is queued, if any is. Drops those that have started: any other may yet come back. */
function oldestQueued(calls: Set<Call>): Call[] {
  for (const call of calls) {
    if (call.isQueued) return [call];
    if (!call.is(AT_WORK) || phaseOf(call) === Phase.Started) calls.delete(call);
  }
  return [];
}

/** The pools that are tracing a callback through its awaits just now. */
const tracing = new Set<Starvation>();

/** For code that makes calls for a callback from an async context of its own. `undefined` if no callback is traced. */
export function captureLender(): AsyncScope | undefined {
  if (tracing.size === 0) return undefined;
  for (const starvation of tracing) {
    const { lender } = starvation;
    if (lender) return { run: (fn) => starvation.serve(lender, fn, true) };
  }
  return undefined;
}

/**
 * A function that awaits a callback or a stream argument keeps its slot. If that callback awaits a call on the same,
 * full pool, the call may never get one. The rule: such a call goes to the front of the queue, and when no other slot
 * is going to be free, it runs in the slot of the function that waits for it.
 */
export class Starvation {
  /** Whether a callback may be waiting for a call that is made now, so that `onCall` must hear of it. */
  isWatching = false;
  readonly #caller: Caller;
  readonly #supervisor: Supervisor;
  /** Calls whose functions await something from this thread. */
  readonly #waiting = new Set<Call>();
  readonly #needs = new Map<Call, Needs>();
  /** Those that a deadlock has shown to wait also for calls that cannot be traced to them. Any queued call may be one. */
  readonly #openEnded = new Set<Call>();
  readonly #stall = new Stall();
  /** The calls that held the other slots for all of `BORROW_AFTER_MS`. While all still run, a call borrows at once. */
  #longCalls: Call[] = [];
  /** The call whose callback is on the stack. */
  #current: Call | undefined;
  /**
   * Finds that call after its callback has awaited. On Node 20 this slows every promise, so it is on only while
   * `#traced` has calls. It is never replaced: each new one gives tasks another hidden class, slowing them for good.
   */
  #storage: ContextStorage<Call> | undefined;
  readonly #traced = new Set<Call>();

  constructor(caller: Caller, supervisor: Supervisor) {
    this.#caller = caller;
    this.#supervisor = supervisor;
  }

  /** How many slots are held by functions that need this thread's event loop to go on. */
  get waitingSlots(): number {
    let count = 0;
    if (this.#waiting.size === 0) return 0;
    for (const call of this.#waiting) if (call.state === CallState.Pending && !call.extras?.isBorrower) count++;
    return count;
  }

  /** The call whose callback is running. */
  get lender(): Call | undefined {
    return this.#current ?? this.#storage?.getStore();
  }

  /** Runs a callback of `call`, so that the calls that it makes can be traced to it. */
  serve<R>(call: Call, fn: () => R, isAsync: boolean): R {
    const outer = this.#current;
    this.#current = call;
    this.isWatching = true;
    this.#stall.reset();
    try {
      // Tracing through awaits is slow, so it is skipped while the pool has room: if every slot ends up waiting, the
      // last callback began on a full pool, and tracing that one is enough. But a pinned call can starve on one thread.
      const hasRoom = this.#caller.pending < this.#fewestSlots && this.#caller.pinnedQueues.length === 0;
      if (!isAsync || hasRoom || !call.is(AT_WORK)) return fn();
      return this.#trace(call, fn);
    } finally {
      this.#current = outer;
      this.#updateWatching();
    }
  }

  onCall(call: Call): void {
    const { lender } = this;
    if (!lender?.is(AT_WORK)) return this.#lendOpenEnded();
    const needs = this.#needsOf(lender);
    const queue = call.extras?.queue;
    needs.calls.set(queue, (needs.calls.get(queue) ?? new Set<Call>()).add(call));
    this.#lend(lender, needs);
  }

  setWaiting(call: Call, isWaiting: boolean): void {
    this.#stall.reset();
    if (!isWaiting) return void this.#waiting.delete(call);
    this.#waiting.add(call);
    this.review();
  }

  review(): void {
    if (this.#needs.size > 0) for (const [lender, needs] of this.#needs) this.#lend(lender, needs);
  }

  forget(call: Call): void {
    this.#waiting.delete(call);
    this.#needs.delete(call);
    this.#openEnded.delete(call);
    this.#untrace(call);
    this.#updateWatching();
  }

  /** Comes every so often. A cycle that tracing has missed is broken if it can be proved, and otherwise reported. */
  maintain(isFlowing: boolean): void {
    // Turning the storage off after each call would cost more than it saves.
    if (this.#traced.size === 0) this.#storage?.disable?.();
    this.review();
    const caller = this.#caller;
    if (isFlowing || this.waitingSlots === 0 || caller.scheduler.paused) return this.#stall.reset();
    const working = caller.held().filter((call) => !this.#isParked(call));
    // A call in a lent slot may be waiting for one that its callback made later.
    if (!working.every(({ extras }) => extras?.isLongRunning || extras?.isBorrower)) return this.#stall.reset();
    const queued = this.#firstQueued();
    // A callback may be waiting for a long-running call. That frees no slot, but while it works nothing is proved.
    const isProved = working.every((call) => call.extras?.session?.pendingReplies) && this.#stall.isProved(caller);
    if (queued && isProved) {
      for (const call of this.#waiting) this.#openEnded.add(call);
      this.#updateWatching();
      this.#lendOpenEnded();
    } else if ((queued || isProved) && this.#stall.isWarningDue()) {
      const behind = queued ? describeCalls(caller.calls.all().filter((call) => call.isQueued)) : 'none';
      const borrowers = describeCalls(working.filter(({ extras }) => extras?.isBorrower));
      emitWarning(
        `A pool may be deadlocked. Each running call waits for a callback or stream: ${describeCalls(this.#waiting)}. ` +
          (borrowers && `In their slots: ${borrowers}. `) +
          `Queued: ${behind}. If that waits for this pool in turn, give the inner calls a pool of their own.`,
      );
    }
  }

  get #slots(): number {
    return Math.min(this.#caller.capacity, this.#supervisor.slots);
  }

  /** What `#slots` may fall to while a callback runs: a thread that is due for recycling is left with one. */
  get #fewestSlots(): number {
    const { threads, recycleCalls, recycleHeapMb } = this.#caller.settings;
    return Math.min(this.#slots, Math.min(recycleCalls, recycleHeapMb) < Infinity ? threads : Infinity);
  }

  #updateWatching(): void {
    this.isWatching = this.#current !== undefined || this.#traced.size + this.#openEnded.size > 0;
  }

  #lendOpenEnded(): void {
    for (const lender of this.#openEnded) this.#lend(lender, this.#needsOf(lender));
  }

  #firstQueued(): Call | undefined {
    const { queue, pinnedQueues } = this.#caller;
    return queue.firstQueued() ?? pinnedQueues.map(({ writer }) => writer.firstQueued()).find(Boolean);
  }

  /** Whether the call does nothing until this thread's code goes on. */
  #isParked(call: Call): boolean {
    return this.#waiting.has(call) || (call.state === CallState.Streaming && !call.extras?.stream?.isAwaited);
  }

  #needsOf(call: Call): Needs {
    let needs = this.#needs.get(call);
    if (needs === undefined) this.#needs.set(call, (needs = { calls: new Map(), borrower: undefined }));
    return needs;
  }

  #lend(lender: Call, needs: Needs): void {
    const traced = [...needs.calls.values()].flatMap(oldestQueued);
    const isLent = (): boolean => needs.borrower?.is(CallState.Pending | CallState.Stopping) === true;
    if (isLent() || !this.#isNeedy(lender)) return;
    const untraced = traced.length === 0 && this.#openEnded.has(lender) ? this.#firstQueued() : undefined;
    for (const call of untraced ? [untraced] : traced) if (!isLent()) this.#lendTo(call, lender, needs, !untraced);
  }

  #lendTo(call: Call, lender: Call, needs: Needs, isTraced: boolean): void {
    const caller = this.#caller;
    if (call.extras?.queue) {
      // Only its own thread can run it, so the slot is that of whichever call waits there.
      needs.borrower = isBehindCallbacks(call, caller) ? borrowSlot(call, caller) : undefined;
      if (needs.borrower) needs.borrower.extend().isBorrower = true;
      return;
    }
    if (!this.#mayLend(lender)) return;
    if (this.waitingSlots < this.#slots && !(isTraced && this.#hasWaitedEnough(call, needs))) return;
    const { link } = lender;
    if (link === undefined) return;
    // It fails only if a thread has just claimed the call, and then the next one is due.
    if (!caller.delivery.assign(call, link)) return this.#lend(lender, needs);
    needs.borrower = call;
    call.extend().isBorrower = true;
  }

  #isNeedy(lender: Call): boolean {
    return this.#waiting.has(lender) && !this.#caller.scheduler.paused && lender.is(WANTED);
  }

  #mayLend(lender: Call): boolean {
    if (this.#caller.pending <= this.#slots) return false;
    // A generator holds no slot, but a function that does may be reading it.
    return lender.state === CallState.Pending || this.waitingSlots > 0;
  }

  /**
   * Moves the call to the front of the queue, and says whether it has waited there long enough to borrow. Another thread
   * is safer: if a borrower hangs, ending its thread ends the lender too.
   */
  #hasWaitedEnough(call: Call, needs: Needs): boolean {
    const caller = this.#caller;
    if (this.#longCalls.length > 0 && this.#longCalls.every((other) => other.is(AT_WORK))) return true;
    if (needs.promoted !== call) {
      needs.promoted = call;
      needs.promotedAt = now();
      if (call.priority === 0 && call.allocator?.segment.transitionToWithdrawn(call.number)) {
        caller.queue.requeue(call, 0);
        caller.delivery.offer();
      }
    }
    if (now() - (needs.promotedAt as number) < BORROW_AFTER_MS) return false;
    this.#longCalls = caller.held().filter((other) => !this.#isParked(other));
    return true;
  }

  #trace<R>(call: Call, fn: () => R): R {
    const wasTraced = this.#traced.has(call);
    this.#traced.add(call);
    tracing.add(this);
    const result = (this.#storage ??= createContextStorage()).run(call, fn);
    if (!wasTraced && !isThenable(result)) this.#untrace(call);
    return result;
  }

  #untrace(call: Call): void {
    if (this.#traced.delete(call) && this.#traced.size === 0) tracing.delete(this);
  }
}
