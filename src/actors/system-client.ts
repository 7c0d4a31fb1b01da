import { ThreadCrashedError } from '../errors.js';
import { hasSharedMemory } from '../platform/index.js';
import { getPump, type Source } from '../transport/pump.js';
import { routingTable, sendRouted } from '../transport/routing.js';
import { threadContextSlot } from '../transport/thread-context.js';
import { ClientShard } from './client-shard.js';
import { actorSlot, closedError, Topic, type Address, type ClientMessage, type Route } from './protocol.js';

/** The owner is told that this thread has no calls only after this long, so that a run of calls costs two messages. */
const IDLE_REPORT_MS = 2;

/** The way to a system from this thread. */
export function routeTo(address: Address): Route {
  return actorSlot().routes.get(address.id) ?? new SystemClient(address);
}

/** A system on a thread that does not own it. The owner links it to each shard, and then calls go straight there. */
export class SystemClient implements Route, Source {
  readonly address: Address;
  isRefusing = false;
  readonly #pump = getPump();
  /** Sparse: a shard is made on first use. */
  readonly #shards: ClientShard[] = [];
  #isBusy = false;
  #isReportDue = false;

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

  tell(notice: object): void {
    sendRouted(this.address.owner, Topic.Owner, { system: this.address.id, from: this.#pump.identity, ...notice });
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
    if (!this.#isBusy || this.#isReportDue) return;
    this.#isReportDue = true;
    this.#pump.timers.start(IDLE_REPORT_MS, () => {
      this.#isReportDue = false;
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

function readMessage(message: ClientMessage): void {
  (actorSlot().routes.get(message.system) as SystemClient | undefined)?.onMessage(message);
}
