import { isThenable } from '../live/callback.js';
import { createContextStorage, type AsyncScope, type ContextStorage } from '../platform/index.js';
import { holderOf, phaseOf } from '../transport/queue-writer.js';
import { Phase } from '../transport/segment.js';
import { Frame } from '../wire/messages.js';
import type { Call } from './call.js';
import type { Dispatcher } from './dispatcher.js';

/** The calls made by one call's callbacks. */
interface Account {
  readonly queued: Set<Call>;
  borrower: Call | undefined;
}

/** The pools that follow a callback through its awaits just now. */
const following = new Set<Loans>();

/** For code that makes calls for a callback from an async context of its own. `undefined` if no callback is followed. */
export function captureLender(): AsyncScope | undefined {
  if (following.size === 0) return undefined;
  for (const loans of following) {
    const { lender } = loans;
    if (lender) return { run: (fn) => loans.serve(lender, fn, true) };
  }
  return undefined;
}

/**
 * A function that awaits a callback keeps its slot. If the callback awaits a call on the same, full pool, neither could
 * finish, so the function's slot is lent to the calls that its callbacks make, one at a time.
 */
export class Loans {
  /** Whether a call made now may come from a callback. */
  isServing = false;
  readonly #pool: Dispatcher;
  /** Calls whose functions await something from this thread. */
  readonly #owing = new Set<Call>();
  readonly #accounts = new Map<Call, Account>();
  /** The call whose callback is on the stack. */
  #current: Call | undefined;
  /**
   * The same after an await. On Node 20 it slows every promise, so it is on only while `#followed` has calls. It is
   * never replaced: each new one gives tasks another hidden class, which slows them for good.
   */
  #storage: ContextStorage<Call> | undefined;
  readonly #followed = new Set<Call>();

  constructor(pool: Dispatcher) {
    this.#pool = pool;
  }

  /** How many slots are held by functions that need this thread's event loop to go on. */
  get stalled(): number {
    let count = 0;
    if (this.#owing.size === 0) return 0;
    for (const call of this.#owing) if (call.task !== undefined) count++;
    return count;
  }

  /** The call whose callback is running. */
  get lender(): Call | undefined {
    return this.#current ?? this.#storage?.getStore();
  }

  serve<R>(call: Call, fn: () => R, isAsync: boolean): R {
    const outer = this.#current;
    this.#current = call;
    this.isServing = true;
    try {
      // If every slot ends up waiting, the last of their callbacks ran on a full pool. Following that one is enough.
      if (!isAsync || this.#pool.pending < this.#sureSlots || !this.#pool.calls.has(call)) return fn();
      return this.#follow(call, fn);
    } finally {
      this.#current = outer;
      this.isServing = outer !== undefined || this.#followed.size > 0;
    }
  }

  onCall(call: Call): void {
    const { lender } = this;
    if (lender === undefined || !this.#pool.calls.has(lender)) return;
    let account = this.#accounts.get(lender);
    if (account === undefined) this.#accounts.set(lender, (account = { queued: new Set(), borrower: undefined }));
    account.queued.add(call);
    this.#lend(lender, account);
  }

  setOwing(call: Call, isOwing: boolean): void {
    if (!isOwing) return void this.#owing.delete(call);
    this.#owing.add(call);
    this.review();
  }

  review(): void {
    if (this.#accounts.size > 0) for (const [lender, account] of this.#accounts) this.#lend(lender, account);
  }

  forget(call: Call): void {
    this.#owing.delete(call);
    this.#accounts.delete(call);
    this.#unfollow(call);
    this.isServing = this.#current !== undefined || this.#followed.size > 0;
  }

  /** Called every so often, as turning the storage off after each call would cost more than it saves. */
  relax(): void {
    if (this.#followed.size === 0) this.#storage?.disable?.();
  }

  /** A thread that is close to being recycled takes fewer calls at once, down to one. */
  get #sureSlots(): number {
    const { capacity, settings } = this.#pool;
    return settings.recycleCalls < Infinity ? Math.min(capacity, settings.threads) : capacity;
  }

  /** A generator holds no slot, but a function that does may be reading it. */
  #mayLend({ task, extras }: Call): boolean {
    return task !== undefined || (!extras?.isCanceled && this.stalled > 0);
  }

  #follow<R>(call: Call, fn: () => R): R {
    const wasFollowed = this.#followed.has(call);
    this.#followed.add(call);
    following.add(this);
    const result = (this.#storage ??= createContextStorage()).run(call, fn);
    if (!wasFollowed && !isThenable(result)) this.#unfollow(call);
    return result;
  }

  #unfollow(call: Call): void {
    if (this.#followed.delete(call) && this.#followed.size === 0) following.delete(this);
  }

  #lend(lender: Call, account: Account): void {
    const pool = this.#pool;
    const { borrower, queued } = account;
    for (const call of queued) {
      if (call.allocator !== undefined && phaseOf(call) === Phase.Queued) {
        const isLent = borrower !== undefined && pool.calls.has(borrower) && !borrower.extras?.stream;
        const isNeeded = this.#owing.has(lender) && pool.pending > this.#sureSlots && !pool.scheduler.paused;
        const link = isNeeded && !isLent && this.#mayLend(lender) && pool.linkTo(holderOf(lender));
        if (!link) return;
        const { segment } = call.allocator;
        if (segment.transitionToClaimed(call.number, link.peer)) {
          account.borrower = call;
          pool.calls.promote(call);
          return link.sendItems(Frame.Assign, call.id, [segment.buffer, call.number]);
        }
      }
      queued.delete(call);
    }
  }
}
