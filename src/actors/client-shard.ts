import { NotSupportedError, ThreadCrashedError } from '../errors.js';
import { hasSharedMemory, receivesWhileBlocked } from '../platform/index.js';
import { CallState } from '../pool/call-state.js';
import type { Call } from '../pool/call.js';
import type { CallerHost } from '../pool/caller-host.js';
import { Caller } from '../pool/caller.js';
import { ClaimDelivery } from '../pool/claim-delivery.js';
import { configurePool } from '../pool/options.js';
import { PushDelivery } from '../pool/push-delivery.js';
import { failQueued, recover } from '../pool/recovery.js';
import type { Link } from '../transport/link.js';
import { createLink, openLink } from '../transport/links.js';
import { getPump, requireSharedMemory } from '../transport/pump.js';
import { holderOf } from '../transport/queue-writer.js';
import { SchedulerState } from '../transport/scheduler-state.js';
import type { LinkEnd } from '../wire/messages.js';
import { getDeadlocks } from './deadlocks.js';
import { Load } from './load.js';
import { actorSlot, closedError, type ClientMessage, type ShardThread } from './protocol.js';
import type { SystemClient } from './system-client.js';

/** One shard, as a thread that does not own its system sees it. */
export class ClientShard implements CallerHost {
  readonly caller: Caller;
  readonly load: Load;
  /** The identity of the shard's thread, or 0 while there is no link to it. */
  thread = 0;
  readonly #client: SystemClient;
  readonly #index: number;
  /** Set if the shard's thread is this one. */
  readonly #shardThread: ShardThread | undefined;
  #link: Link | undefined;
  #hasAsked = false;

  constructor(client: SystemClient, index: number) {
    this.#client = client;
    this.#index = index;
    const { shardThread } = actorSlot();
    if (shardThread?.address.id === client.address.id && shardThread.shard === index) this.#shardThread = shardThread;
    const { settings } = configurePool({ threads: 1, concurrency: Infinity, grace: client.address.grace });
    // The scheduler state is a blank: there is only one thread to wake.
    this.caller = new Caller(this, settings, new SchedulerState(getPump().table), (caller) =>
      hasSharedMemory || this.#shardThread ? new ClaimDelivery(caller) : new PushDelivery(caller, true),
    );
    this.load = new Load(this.caller);
  }

  onMessage(message: Extract<ClientMessage, { shard: number }>): void {
    if (message.kind === 'link') return this.#connect(message.end, message.thread);
    const error = (): Error => new ThreadCrashedError(message.message, { cause: new Error(message.cause) });
    if (message.kind === 'unstartable') {
      this.#hasAsked = false;
      return failQueued(this.caller, error);
    }
    recover(this.caller, message.threadIndex, error, message.gone);
    if (!message.gone) return;
    this.#link = undefined;
    this.#hasAsked = false;
    this.thread = 0;
    if (this.caller.pending > 0) this.#ask();
  }

  shut(reason: Error): void {
    const { caller } = this;
    caller.poll();
    for (const call of caller.calls.all().sort((a, b) => b.id - a.id)) {
      // Canceled, not faulted: a call that nobody awaits is then not reported as an unobserved fault.
      call.cancel(reason);
      if (call.state === CallState.Stopping) call.transitionToFinishing('canceled', reason);
    }
    if (this.#link) caller.removeLink(this.#link);
  }

  requireOpen(): void {
    if (this.#client.isRefusing) throw closedError();
    const { table, identity } = this.caller.pump;
    if (!hasSharedMemory && table.parentOf(identity) !== this.#client.address.owner) {
      requireSharedMemory("Calling an actor from a thread that its system's owner did not start");
    }
    this.load.requireRoom(this.#client.address.maxPending);
  }

  onQueued(): void {
    this.#client.onCall();
    if (!this.#hasAsked) this.#ask();
    this.caller.delivery.offer();
    this.#link?.wakePeer();
  }

  onCountChange(): void {
    if (this.load.isEmpty) this.#client.onShardIdle();
    else this.#client.onCall();
  }

  onOverdue(call: Call): void {
    this.load.onOverdue();
    this.#client.tell({ kind: 'overdue', shard: this.#index, threadIndex: holderOf(call) });
  }

  deadlockReason(call: Call): string | undefined {
    if (!receivesWhileBlocked && this.#link === undefined) {
      throw new NotSupportedError("A browser links no blocked thread to an actor's. Await a call to that actor first.");
    }
    if (holderOf(call) !== this.caller.pump.threadIndex) return undefined;
    // A call that this thread ran to its end has its answer in the link. Any other needs the thread back.
    this.caller.poll();
    if (call.task === undefined || this.#shardThread?.hasWork) return undefined;
    return 'its actor is on the blocked thread, and is busy or asynchronous';
  }

  /** Polling is waiting too, and the actor may be on this very thread. */
  onPoll(): void {
    if (this.#shardThread) this.caller.pump.workSource?.work(true);
  }

  serve<R>(call: Call, fn: () => R, name: string): R {
    return getDeadlocks().callbacks.serve(call, fn, name);
  }

  isAwaiting(): boolean {
    return !this.load.isEmpty;
  }

  #ask(): void {
    this.#hasAsked = true;
    if (this.#shardThread === undefined) return this.#client.tell({ kind: 'link', shard: this.#index });
    const { threadIndex, identity } = this.caller.pump;
    const [end, threadEnd] = createLink(threadIndex, threadIndex);
    this.#shardThread.serve(threadEnd);
    this.#connect(end, identity);
  }

  #connect(end: LinkEnd, thread: number): void {
    const { caller } = this;
    this.thread = thread;
    caller.addLink((this.#link = openLink(end)));
    caller.delivery.setAccepting(this.#link, true);
    caller.delivery.flush();
  }
}
