// A pool's part in a deadlock of actors: a turn awaits a pool's call, and that call awaits an actor.
import { CallState } from '../pool/call-state.js';
import type { Call } from '../pool/call.js';
import type { Caller } from '../pool/caller.js';
import type { PoolThread } from '../thread/pool-thread.js';
import { getPump } from '../transport/pump.js';
import { holderOf } from '../transport/queue-writer.js';
import { Waiter, type Destination, type Wait } from './waits.js';

/** Long enough for work that the event loop does not list, such as a hash on Node's own thread pool, to have ended. */
const PROOF_CHECKS = 20;

/** Where the calls to a pool go. */
export class PoolDestination implements Destination {
  readonly caller: Caller;

  constructor(caller: Caller) {
    this.caller = caller;
  }

  shard(): this {
    return this;
  }

  /** The first call in the queue waits for any of the running ones, so one of those stands for it. */
  threadOf(_shard: number, call: Call): number {
    const { caller } = this;
    const running = call.isQueued && call === caller.queue.firstQueued() ? caller.held().at(0) : call;
    const threadIndex = running ? holderOf(running) : 0;
    return threadIndex === 0 ? 0 : caller.pump.table.identityAt(threadIndex);
  }
}

/**
 * All the code on a pool's thread. Telling its calls apart would take an async context for each, which slows every
 * promise. So a wait here is known to hold up a given call only if nothing else on the thread can go on.
 */
export class ThreadWaiter extends Waiter {
  override isRunning = true;
  readonly #thread: PoolThread;
  /** The wait that everything on this thread depended on at the last check, if there was one. */
  #onlyWait: Wait | undefined;

  constructor(thread: PoolThread) {
    super();
    this.#thread = thread;
  }

  get label(): string {
    return "a pool's call";
  }

  isHeldBy(wait: Wait): boolean {
    return wait.isBlocking || wait === this.#onlyWait;
  }

  /** Must be called by a timer. */
  check(): void {
    const pump = getPump();
    const { runner } = this.#thread;
    const waits = [...(this.waits ?? [])];
    const [wait, other] = waits.filter(({ outgoing }) => holderOf(outgoing.call) !== pump.threadIndex);
    this.#onlyWait = undefined;
    if (wait === undefined || other !== undefined || wait.age < PROOF_CHECKS) return;
    const callers = [...new Set(waits.map(({ outgoing: { route, shard } }) => route.shard(shard).caller))];
    const isEachAwaited = ({ calls }: Caller): boolean =>
      calls.size <= waits.length &&
      calls
        .all()
        .every((call) => call.state === CallState.Pending && waits.some((each) => each.outgoing.call === call));
    // A live argument is another way for a function to be woken.
    const hasLiveArguments = runner.clients.some(({ runs }) => [...runs.values()].some((run) => run.session));
    if (callers.every(isEachAwaited) && !hasLiveArguments && pump.isAllThatIsLeft([runner, ...callers])) {
      this.#onlyWait = wait;
    }
  }
}
