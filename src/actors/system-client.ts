import { NotSupportedError, ThreadCrashedError } from '../errors.js';
import { hasSharedMemory, receivesWhileBlocked } from '../platform/index.js';
import type { Call } from '../pool/call.js';
import { Dispatcher } from '../pool/dispatcher.js';
import { configurePool } from '../pool/options.js';
import { threadContextSlot } from '../transport/thread-context.js';
import type { Link } from '../transport/link.js';
import { createLink, openLink } from '../transport/links.js';
import { sendRouted, routingTable } from '../transport/routing.js';
import { getPump, requireSharedMemory, type Source } from '../transport/pump.js';
import { holderOf } from '../transport/queue-writer.js';
import { SchedulerState } from '../transport/scheduler-state.js';
import type { Segment } from '../transport/segment.js';
import type { LinkEnd } from '../wire/messages.js';
import { Forwarder } from './forwarder.js';
import { Load } from './load.js';
import {
  actorSlot,
  closedError,
  Topic,
  type Address,
  type ClientMessage,
  type Route,
  type ShardThread,
} from './protocol.js';

/** The owner hears of a lull only if it lasts this long, so that a run of calls costs two letters. */
const LULL_MS = 2;

/** The way to a system from this thread. */
export function routeTo(address: Address): Route {
  return actorSlot().routes.get(address.id) ?? new SystemClient(address);
}

/** A system on a thread that does not own it. The owner links it to each shard, and then calls go straight there. */
class SystemClient implements Route, Source {
  readonly address: Address;
  isRefusing = false;
  readonly #pump = getPump();
  /** Sparse: a shard is made on first use. */
  readonly #shards: ClientShard[] = [];
  #isBusy = false;
  #isLulled = false;

  constructor(address: Address) {
    this.address = address;
    // Its owner would have found it, so it has been closed.
    this.isRefusing = address.owner === this.#pump.identity;
    if (!this.isRefusing) actorSlot().routes.set(address.id, this);
    routingTable().readers.set(Topic.Client, readMessage);
  }

  shard(index: number): ClientShard {
    return (this.#shards[index] ??= new ClientShard(this, index));
  }

  threadOf(index: number): number {
    return this.shard(index).thread;
  }

  tell(news: object): void {
    sendRouted(this.address.owner, Topic.Owner, { system: this.address.id, from: this.#pump.identity, ...news });
  }

  onMessage(message: ClientMessage): void {
    if ('shard' in message) this.shard(message.shard).onMessage(message);
    else if (message.kind === 'closed') this.#close(closedError());
    // Accepted calls are finished, and may need to call other actors.
    else if (actorSlot().shardThread?.address.id !== this.address.id) this.isRefusing = true;
  }

  poll(): boolean {
    if (!hasSharedMemory || this.#pump.table.isAlive(this.address.owner)) return false;
    this.#close(new ThreadCrashedError('The thread that made the actor system has ended, and its actors with it.'));
    return true;
  }

  isAwaiting(): boolean {
    return false;
  }

  onCall(): void {
    if (!this.#isBusy) this.#setBusy(true);
  }

  onShardIdle(): void {
    if (!this.#isBusy || this.#isLulled) return;
    this.#isLulled = true;
    this.#pump.timers.start(LULL_MS, () => {
      this.#isLulled = false;
      if (this.#isBusy && this.#shards.every((shard) => shard.load.isEmpty)) this.#setBusy(false);
    });
  }

  #setBusy(isBusy: boolean): void {
    this.#isBusy = isBusy;
    const { context } = threadContextSlot();
    if (context) context.actorCalls += isBusy ? 1 : -1;
    if (isBusy) this.#pump.add(this);
    this.#pump.wake();
    this.tell({ kind: 'busy', isBusy });
  }

  #close(reason: Error): void {
    this.isRefusing = true;
    if (!actorSlot().routes.delete(this.address.id)) return;
    this.#shards.forEach((shard) => shard.shut(reason));
    if (this.#isBusy) this.#setBusy(false);
    this.#pump.remove(this);
  }
}

/** A guest's calls to one shard. */
class ClientShard extends Dispatcher {
  readonly load: Load = new Load(this);
  thread = 0;
  readonly #client: SystemClient;
  readonly #index: number;
  /** Set if the shard's thread is this one. */
  readonly #shardThread: ShardThread | undefined;
  readonly #forwarder: Forwarder | undefined;
  #link: Link | undefined;
  #hasAsked = false;

  constructor(client: SystemClient, index: number) {
    // The roster is a blank: there is only one thread to wake.
    super(
      configurePool({ threads: 1, concurrency: Infinity, grace: client.address.grace }).settings,
      new SchedulerState(getPump().table),
    );
    this.#client = client;
    this.#index = index;
    const { shardThread } = actorSlot();
    if (shardThread?.address.id === client.address.id && shardThread.shard === index) this.#shardThread = shardThread;
    else if (!hasSharedMemory) this.#forwarder = new Forwarder(this);
  }

  onMessage(message: Extract<ClientMessage, { shard: number }>): void {
    if (message.kind === 'link') return this.#connect(message.end, message.thread);
    const error = (): Error => new ThreadCrashedError(message.message, { cause: new Error(message.cause) });
    if (message.kind === 'unstartable') {
      this.#hasAsked = false;
      return this.failQueued(error);
    }
    this.#forwarder?.disconnect();
    this.recover(message.threadIndex, error, message.gone);
    if (!message.gone) return;
    this.#link = undefined;
    this.#hasAsked = false;
    this.thread = 0;
    if (this.pending > 0) this.#ask();
  }

  shut(reason: Error): void {
    this.poll();
    for (const call of this.calls.all().sort((a, b) => b.id - a.id)) {
      // A fault could end this thread, as an unhandled rejection, for a call that it never meant to await.
      call.cancel(reason);
      if (this.calls.has(call)) call.end('canceled', reason);
    }
    this.pump.remove(this);
    this.#link?.close();
  }

  onOverdue(threadIndex: number): void {
    this.load.onOverdue();
    this.#client.tell({ kind: 'overdue', shard: this.#index, threadIndex });
  }

  deadlockReason(call: Call): string | undefined {
    if (!receivesWhileBlocked && this.#link === undefined) {
      throw new NotSupportedError("A browser links no blocked thread to an actor's. Await a call to that actor first.");
    }
    if (holderOf(call) !== this.pump.threadIndex) return undefined;
    // A call that this thread ran to its end has its answer in the link. Any other needs the thread back.
    this.poll();
    if (call.task === undefined || this.#shardThread?.hasWork) return undefined;
    return 'its actor is on the blocked thread, and is busy or asynchronous';
  }

  /** Polling is waiting too, and the actor may be on this very thread. */
  onPoll(): void {
    if (this.#shardThread) this.pump.workSource?.work(true);
  }

  override isAwaiting(): boolean {
    return !this.load.isEmpty;
  }

  override onCountChange(): void {
    super.onCountChange();
    if (this.load.isEmpty) this.#client.onShardIdle();
    else this.#client.onCall();
  }

  protected requireOpen(): void {
    if (this.#client.isRefusing) throw closedError();
    const { table, identity } = this.pump;
    if (!hasSharedMemory && table.parentOf(identity) !== this.#client.address.owner) {
      requireSharedMemory("Calling an actor from a thread that its system's owner did not start");
    }
    this.load.requireRoom(this.#client.address.maxPending);
  }

  protected onQueued(): void {
    this.#client.onCall();
    if (!this.#hasAsked) this.#ask();
    this.#forwarder?.flush();
    this.#link?.wakePeer();
  }

  protected override announce(segments: readonly Segment[], links: readonly Link[]): void {
    if (this.#forwarder) this.#forwarder.announce(segments);
    else super.announce(segments, links);
  }

  protected idleLink(): undefined {
    return undefined;
  }

  #ask(): void {
    this.#hasAsked = true;
    this.pump.add(this);
    if (this.#shardThread === undefined) return this.#client.tell({ kind: 'link', shard: this.#index });
    const { threadIndex, identity } = this.pump;
    const [end, threadEnd] = createLink(threadIndex, threadIndex);
    this.#shardThread.serve(threadEnd);
    this.#connect(end, identity);
  }

  #connect(end: LinkEnd, thread: number): void {
    this.thread = thread;
    this.addLink((this.#link = openLink(end)));
    this.#forwarder?.connect(this.#link);
  }
}

function readMessage(message: ClientMessage): void {
  (actorSlot().routes.get(message.system) as SystemClient | undefined)?.onMessage(message);
}
