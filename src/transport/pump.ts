import { NotSupportedError } from '../errors.js';
import {
  afterMicrotasks,
  BURST_MS,
  canBlock,
  hasSharedMemory,
  isEventLoopIdle,
  keepAlive,
  nextTurn,
  now,
  perThread,
} from '../platform/index.js';
import { ThreadTable, threadIndexOf } from './thread-table.js';
import { Spinner } from './spinner.js';
import { Timers } from './timers.js';

/** Something this thread receives from. Whoever sends to it must then unpark this thread. */
export interface Source {
  /**
   * Handles what has arrived, and says whether anything had. Must be cheap, re-entrant, and never throw. `isUrgent`
   * means that this thread is blocked or polling, so nothing may be left for a later turn of the event loop.
   */
  poll(isUrgent: boolean): boolean;
  /** Whether something is awaited, which keeps the process alive. Call `Pump.wake` when this changes. */
  isAwaiting(): boolean;
  /** How long it is worth spinning for something to arrive. */
  spinBudgetMs?(): number;
  /** Looks for dead threads. Called now and then while this thread cannot get their exit events. */
  checkLiveness?(): void;
}

/** What a pool thread does besides receiving. */
export interface WorkSource {
  /** Whether a call awaits something, and so may end in a microtask. */
  readonly hasCallsInFlight: boolean;
  /** Runs queued calls, from the event loop or from under a blocking wait, and says whether it ran any. */
  work(blocked: boolean): boolean;
  /** This thread has no more reason to spin. Returns the length of a nap to take, or 0 to sleep until it is unparked. */
  rest(): number;
  /** A blocking wait begins or ends. */
  setBlocked(blocked: boolean): void;
}

/** The longest the event loop goes without a turn while frames keep coming. */
const SLICE_MS = 1;
const LIVENESS_CHECK_MS = 25;

export function requireSharedMemory(feature: string): void {
  if (hasSharedMemory) return;
  throw new NotSupportedError(
    `${feature} needs shared memory. Serve the page with the headers Cross-Origin-Opener-Policy: same-origin and ` +
      'Cross-Origin-Embedder-Policy: require-corp.',
  );
}

export function requireBlocking(): void {
  requireSharedMemory('A blocking wait');
  if (!canBlock) throw new NotSupportedError("A page's main thread cannot block. Await instead, or block in a worker.");
}

/** This thread's pump. */
export function getPump(): Pump {
  return (pump ??= perThread('pump', () => new Pump()));
}
let pump: Pump | undefined;

/** The one place where a thread waits, from the event loop or blocked: it polls its sources, spins, then sleeps. */
export class Pump {
  readonly timers = new Timers(() => this.wake());
  table = new ThreadTable();
  identity = this.table.register(0);
  threadIndex = threadIndexOf(this.identity);
  workSource: WorkSource | undefined;

  /** Replaced, never changed, as a poll may be walking it. */
  #sources: readonly Source[] = [];
  readonly #spinner = new Spinner();
  /** Whether a step is running or scheduled. */
  #active = false;
  /** Whether a `waitAsync` is outstanding. It cannot be withdrawn, so it is reused. */
  #listening = false;
  #sliceEnd = 0;
  #nextLivenessCheck = 0;

  /** A started thread takes the row that its parent registered for it. */
  join(table: ThreadTable, identity: number): void {
    this.table = table;
    this.identity = identity;
    this.threadIndex = threadIndexOf(identity);
    this.#listening = false;
  }

  add(source: Source): void {
    if (!this.#sources.includes(source)) this.#sources = [...this.#sources, source];
    this.wake();
  }

  remove(source: Source): void {
    this.#sources = this.#sources.filter((other) => other !== source);
    this.wake();
  }

  /** Makes sure that the event loop polls the sources soon. */
  wake(): void {
    if (this.#active) return;
    this.#active = true;
    this.table.cancelPark(this.threadIndex);
    nextTurn(this.#turn);
  }

  /**
   * For code that has begun to wait for a frame. Where frames are far apart the pump stays parked, which saves a turn
   * of the event loop: the frame's sender will unpark it.
   */
  expectFrame(): void {
    if (this.#active) return;
    if (!this.#listening || this.#spinner.noteSleepUntil(now())) this.wake();
    else keepAlive(true);
  }

  /** Catches up from synchronous code that does not yield. */
  refresh(): void {
    if (this.#catchUp()) this.wake();
    this.#checkLiveness(now());
  }

  /** Looks for dead threads, for code that waits without serving the sources. */
  checkLiveness(): void {
    this.#checkLiveness(now());
  }

  /**
   * Blocks until `isDone()` or the timeout, serving every source and timer meanwhile. Returns whether it is done.
   * With `help`, a pool thread also runs the calls it may be waiting for.
   */
  block(isDone: () => boolean, timeoutMs = Infinity, help = true): boolean {
    requireBlocking();
    const workSource = help ? this.workSource : undefined;
    const deadline = timeoutMs === Infinity ? Infinity : now() + timeoutMs;
    const poll = (): boolean => this.#catchUp() || isDone() || (workSource !== undefined && workSource.work(true));
    // isDone may take what it finds, as a semaphore does, so it is never asked again after a yes.
    let done = false;
    const ask = isDone;
    isDone = (): boolean => (done ||= ask());
    workSource?.setBlocked(true);
    try {
      this.#catchUp();
      while (!isDone()) {
        const time = now();
        this.#checkLiveness(time);
        if (time >= deadline) return isDone();
        if (poll() || this.#spinner.spin(poll, Math.min(this.#spinBudgetMs(), deadline - time), Infinity)) continue;
        const livenessCheckDue = this.#sources.some((source) => source.checkLiveness)
          ? this.#nextLivenessCheck
          : Infinity;
        this.#spinner.onSleep();
        this.#park(poll, Math.min(deadline, livenessCheckDue, this.timers.nextDue) - now());
        this.#spinner.noteSleepUntil(now());
      }
      return true;
    } finally {
      workSource?.setBlocked(false);
      // Blocking has reset the park word, so the event loop must prepare to park again.
      this.wake();
    }
  }

  /** Like `block`, but serves nothing: for a short wait where the sources' callbacks must not run. */
  sleepUntil(isDone: () => boolean, timeoutMs: number): boolean {
    const deadline = now() + timeoutMs;
    while (!isDone() && now() < deadline) this.#park(isDone, deadline - now());
    this.wake();
    return isDone();
  }

  /** For a timer to ask: whether the process would exit now, if it did not wait for these sources. */
  isAllThatIsLeft(sources: readonly Source[]): boolean {
    const isOther = (source: Source): boolean => !sources.includes(source) && source.isAwaiting();
    if (!this.timers.isFromEventLoop || this.timers.keepAlive || this.#sources.some(isOther)) return false;
    keepAlive(false);
    const isIdle = isEventLoopIdle();
    this.wake();
    return isIdle;
  }

  #receive(isUrgent: boolean): boolean {
    let any = false;
    const sources = this.#sources;
    for (let index = 0; index < sources.length; index++) any = sources[index].poll(isUrgent) || any;
    return any;
  }

  /** While the event loop turns, a timer of the platform's fires ours, and polls need not read the clock. */
  #catchUp(): boolean {
    const received = this.#receive(true);
    return this.timers.fireDue() || received;
  }

  readonly #poll = (): boolean => {
    const received = this.#receive(false);
    return (this.workSource !== undefined && this.workSource.work(false)) || received;
  };

  #checkLiveness(time: number): void {
    if (time < this.#nextLivenessCheck) return;
    this.#nextLivenessCheck = time + LIVENESS_CHECK_MS;
    for (const source of this.#sources) source.checkLiveness?.();
  }

  #spinBudgetMs(): number {
    // A message cannot arrive during a spin.
    if (!hasSharedMemory || !this.#spinner.isWorthTrying) return 0;
    let longest = 0;
    for (const source of this.#sources) longest = Math.max(longest, source.spinBudgetMs?.() ?? 0);
    return longest;
  }

  #park(poll: () => boolean, timeoutMs: number): void {
    this.table.prepareToPark(this.threadIndex);
    if (!poll()) this.table.park(this.threadIndex, timeoutMs);
    this.table.cancelPark(this.threadIndex);
  }

  readonly #turn = (): void => {
    this.#sliceEnd = now() + SLICE_MS;
    this.#step();
  };

  readonly #step = (): void => {
    if (this.#poll() || this.#spinner.spin(this.#poll, this.#spinBudgetMs(), BURST_MS)) this.#carryOn();
    else if (this.#spinner.isSpinning) nextTurn(this.#turn);
    else this.#sleep();
  };

  readonly #stepAfterMicrotasks = afterMicrotasks(this.#step);

  /** What was delivered resumes its awaiters in microtasks, and they often make the next call. */
  #carryOn(): void {
    this.#spinner.onNews();
    if (now() < this.#sliceEnd) this.#stepAfterMicrotasks();
    else nextTurn(this.#turn);
  }

  #sleep(): void {
    const napMs = this.workSource?.rest() ?? 0;
    if (napMs > 0) {
      this.#park(this.#poll, napMs);
      return nextTurn(this.#turn);
    }
    this.table.prepareToPark(this.threadIndex);
    // A `waitAsync` left from an earlier sleep may have used up an unpark already, so the park word is read too.
    if (this.#poll() || this.table.wasUnparked(this.threadIndex) || !this.#listen()) {
      this.table.cancelPark(this.threadIndex);
      return this.#carryOn();
    }
    this.#active = false;
    this.#spinner.onSleep();
    keepAlive(this.timers.keepAlive || this.#sources.some((source) => source.isAwaiting()));
  }

  /** Returns false if the thread was unparked first. Without shared memory, arriving messages call `wake` instead. */
  #listen(): boolean {
    if (this.#listening || !hasSharedMemory) return true;
    const unparked = this.table.parkAsync(this.threadIndex);
    void unparked?.then(this.#onUnparked);
    return (this.#listening = unparked !== undefined);
  }

  readonly #onUnparked = (): void => {
    this.#listening = false;
    if (this.#active || this.#spinner.noteSleepUntil(now())) return this.serve();
    // After a long sleep there is most likely one thing to do and then nothing, so it goes straight back to sleep.
    // That polls again, though, so the event loop gets a turn first if this poll took the whole slice.
    this.#active = true;
    this.table.cancelPark(this.threadIndex);
    this.#sliceEnd = now() + SLICE_MS;
    this.#poll();
    if (this.workSource?.hasCallsInFlight || now() >= this.#sliceEnd) this.#carryOn();
    else this.#sleep();
  };

  /** Like `wake`, for a caller that the event loop has just called: it saves a turn. */
  readonly serve = (): void => {
    if (this.#active) return;
    this.#active = true;
    this.table.cancelPark(this.threadIndex);
    this.#turn();
  };
}
