import { DeadlockError, InvalidOperationError } from '../errors.js';
import { checkInteger, show } from '../options.js';
import type { WaitOptions } from '../task/wait.js';
import { registerReviver } from '../wire/index.js';
import { PACK, pack, revive, takeReceivedMemory } from './identity.js';
import { Gate } from './gate.js';
import { MutexGuard } from './guard.js';
import { getWaitQueues } from './wait-queues.js';
import { Ownership } from './ownership.js';
import { Permits } from './permits.js';
import { INT32_MAX, type Memory } from './state.js';
import { WaitHandle } from './wait-handle.js';
import { blockFor, TIMED_OUT, waitFor, type Goal } from './waiter.js';

/**
 * Once set, lets every wait pass until it is reset.
 *
 * @example
 * const start = new ManualResetEvent();
 * const runners = [race.run(start), race.run(start)]; // each begins with start.waitSync()
 * start.set();
 */
export class ManualResetEvent extends WaitHandle {
  readonly #gate: Gate;

  constructor(isSet = false) {
    checkBoolean('isSet', isSet);
    const gate = stateOf(Gate, () => Gate.create('A ManualResetEvent', isSet ? 0 : 1));
    super(gate);
    this.#gate = gate;
  }

  get isSet(): boolean {
    return this.#gate.count === 0;
  }

  /** Releases all who are waiting, even if `reset` follows at once. */
  set(): void {
    this.#gate.update(() => 0);
    getWaitQueues().catchUp(this.#gate);
  }

  reset(): void {
    this.#gate.update(() => 1);
  }

  /** @internal */
  [PACK](): unknown {
    return pack('ManualResetEvent', this, this.#gate);
  }
}

/**
 * Each `set` lets one wait pass.
 *
 * @example
 * const turn = new AutoResetEvent();
 * const task = game.play(turn); // calls turn.waitSync() before each move
 * turn.set();
 */
export class AutoResetEvent extends WaitHandle {
  readonly #permits: Permits;

  constructor(isSet = false) {
    checkBoolean('isSet', isSet);
    const permits = stateOf(Permits, () => Permits.create('An AutoResetEvent', isSet ? 1 : 0, 1));
    super(permits);
    this.#permits = permits;
  }

  /** Releases one waiter. With none, the event stays set for the next; setting it again then adds nothing. */
  set(): void {
    this.#permits.add(1);
    getWaitQueues().catchUp(this.#permits);
  }

  reset(): void {
    this.#permits.drain();
  }

  /** @internal */
  [PACK](): unknown {
    return pack('AutoResetEvent', this, this.#permits);
  }
}

/**
 * A count of permits. A wait takes one, and any thread may release some.
 *
 * @example
 * const connections = new Semaphore(4, 4);
 * await connections.wait();
 * try { await query(); } finally { connections.release(); }
 */
export class Semaphore extends WaitHandle {
  readonly #permits: Permits;

  constructor(initial: number, max: number = INT32_MAX) {
    checkInteger('max', max, 1, INT32_MAX);
    checkInteger('initial', initial, 0, max);
    const permits = stateOf(Permits, () => Permits.create('A Semaphore', initial, max));
    super(permits);
    this.#permits = permits;
  }

  /** How many permits are free. */
  get count(): number {
    return this.#permits.free;
  }

  /** Adds permits, which go first to those waiting, and returns how many were free before. */
  release(count = 1): number {
    const { max } = this.#permits;
    const before = checkInteger('count', count, 1, INT32_MAX) > max ? -1 : this.#permits.add(count);
    if (before < 0) {
      throw new InvalidOperationError(
        `Releasing ${count} would take the semaphore past its maximum of ${max}. Release only what a wait has taken.`,
      );
    }
    getWaitQueues().catchUp(this.#permits);
    return before;
  }

  /** @internal */
  [PACK](): unknown {
    return pack('Semaphore', this, this.#permits);
  }
}

/**
 * Is set, for good, once it has been signalled `count` times.
 *
 * @example
 * const loaded = new CountdownEvent(shards.length);
 * for (const shard of shards) void index.serve(shard, loaded); // each calls loaded.signal()
 * await loaded.wait();
 */
export class CountdownEvent extends WaitHandle {
  readonly #gate: Gate;

  constructor(count: number) {
    checkInteger('count', count, 0, INT32_MAX);
    const gate = stateOf(Gate, () => Gate.create('A CountdownEvent', count));
    super(gate);
    this.#gate = gate;
  }

  /** How many signals are still to come. */
  get count(): number {
    return this.#gate.count;
  }

  get isSet(): boolean {
    return this.#gate.count === 0;
  }

  /** Asks for more signals. Throws if the event is set already. */
  add(count = 1): void {
    checkInteger('count', count, 1, INT32_MAX);
    this.#gate.update((left) => {
      if (left > 0 && left + count <= INT32_MAX) return left + count;
      throw new InvalidOperationError(
        left > 0
          ? `Adding ${count} would take the countdown past ${INT32_MAX}.`
          : 'The countdown has reached zero and cannot be added to. Add before the last signal, or make a new one.',
      );
    });
  }

  /** Counts down, and returns whether that set the event. */
  signal(count = 1): boolean {
    checkInteger('count', count, 1, INT32_MAX);
    const after = this.#gate.update((left) => {
      if (count <= left) return left - count;
      throw new InvalidOperationError(
        `The countdown is at ${left}, so signalling ${count} would take it below zero. Call add() for extra work.`,
      );
    });
    getWaitQueues().catchUp(this.#gate);
    return after === 0;
  }

  /** @internal */
  [PACK](): unknown {
    return pack('CountdownEvent', this, this.#gate);
  }
}

/**
 * A lock across threads, and across the async functions of one thread. It is not reentrant.
 *
 * @example
 * using guard = await mutex.lock();
 * if (guard.abandoned) repair(ledger);
 */
export class Mutex {
  readonly #ownership = stateOf(Ownership, () => Ownership.create('A Mutex'));
  readonly #goal: Goal = { states: [this.#ownership], checkDeadlock: () => this.#checkDeadlock() };

  /** Resolves to the guard that holds the mutex. On timeout it rejects with a `TimeoutError`. */
  lock(options?: WaitOptions): Promise<MutexGuard> {
    return waitFor(this.#goal, options, (outcome) => this.#guard(outcome, options));
  }

  /** Like `lock`, but blocks this thread. Throws `DeadlockError` if this thread holds the mutex. */
  lockSync(options?: WaitOptions): MutexGuard {
    return this.#guard(blockFor(this.#goal, options), options);
  }

  /** @internal */
  [PACK](): unknown {
    return pack('Mutex', this, this.#ownership);
  }

  #guard(outcome: number, options: WaitOptions | undefined): MutexGuard {
    if (outcome !== TIMED_OUT) return new MutexGuard(this.#ownership);
    throw new DOMException(`The mutex was not free within ${options?.timeout} ms.`, 'TimeoutError');
  }

  #checkDeadlock(): void {
    if (!this.#ownership.isHeldHere) return;
    throw new DeadlockError(
      'This thread holds the mutex already, and a Mutex is not reentrant. Release it first, or await lock().',
    );
  }
}

let isRegistered = false;

/** Lets this thread receive handles. */
export function registerWaitHandles(): void {
  if (isRegistered) return;
  isRegistered = true;
  const constructors = {
    ManualResetEvent: () => new ManualResetEvent(),
    AutoResetEvent: () => new AutoResetEvent(),
    Semaphore: () => new Semaphore(0),
    CountdownEvent: () => new CountdownEvent(0),
    Mutex: () => new Mutex(),
  };
  for (const [typeName, construct] of Object.entries(constructors)) {
    registerReviver(typeName, (memory: unknown) => revive(memory as Memory, construct));
  }
}

function stateOf<S>(State: new (memory: Memory) => S, create: () => S): S {
  registerWaitHandles();
  const memory = takeReceivedMemory();
  return memory ? new State(memory) : create();
}

function checkBoolean(name: string, value: unknown): void {
  if (typeof value !== 'boolean') throw new TypeError(`${name} must be true or false, but is ${show(value)}.`);
}
