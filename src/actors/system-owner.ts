import { ClosedError } from '../errors.js';
import { CallState } from '../pool/call-state.js';
import type { Call } from '../pool/call.js';
import { sendRouted, routingTable } from '../transport/routing.js';
import { getPump, type Source } from '../transport/pump.js';
import type { Timer } from '../transport/timers.js';
import { Shard, type ShardEvents } from './shard.js';
import type { ShardConfig } from './options.js';
import { actorSlot, Topic, type Address, type ClientNotice, type OwnerMessage, type Route } from './protocol.js';

/** A `deactivate` may call an actor that has been deactivated already. After this many rounds, such a call faults. */
const MOST_ROUNDS = 8;
/** How long a generator may go unread, and a thread may take to leave, once the system is closing. */
const CLOSE_WAIT_MS = 1000;
const UNREAD = 'The actor system was closed while this generator was not being read.';

/** A system on the thread that made it. It starts the shards, links other threads to them, and closes them. */
export class SystemOwner implements Route, ShardEvents, Source {
  readonly address: Address;
  isClosing = false;
  readonly #pump = getPump();
  readonly #config: ShardConfig;
  /** Sparse: a shard is made on first use. */
  readonly #shards: Shard[] = [];
  readonly #clients = new Set<number>();
  /** The other threads that have calls pending. */
  readonly #busy = new Set<number>();
  readonly #timers: Timer[] = [];
  #deaths = 0;
  #onIdle: (() => void) | undefined;
  #closed: Promise<void> | undefined;
  /** Set when not even actors may make calls. */
  #isShut = false;

  constructor(config: ShardConfig) {
    this.#config = config;
    this.address = config.settings.actors.address;
    actorSlot().routes.set(this.address.id, this);
    routingTable().readers.set(Topic.Owner, readMessage);
  }

  get hasBusyClients(): boolean {
    return this.#busy.size > 0;
  }

  shard(index: number): Shard {
    return (this.#shards[index] ??= new Shard(index, this.#config, this));
  }

  threadOf(index: number): number {
    return this.shard(index).handle?.identity ?? 0;
  }

  tell(client: number, notice: ClientNotice, transfers?: object[]): void {
    sendRouted(client, Topic.Client, { system: this.address.id, ...notice }, transfers);
  }

  onMessage(message: OwnerMessage): void {
    const { from } = message;
    if (this.#isShut) return this.tell(from, { kind: 'closed' });
    // First, as the sender may have the index of a thread that has ended.
    this.#forgetEnded();
    if (!this.#pump.table.isAlive(from)) return;
    if (this.isClosing && !this.#clients.has(from)) this.tell(from, { kind: 'closing' });
    this.#clients.add(from);
    this.#pump.add(this);
    if (message.kind === 'link') this.shard(message.shard).admit(from);
    else if (message.kind === 'overdue') this.shard(message.shard).onThreadOverdue(message.threadIndex);
    else if (message.isBusy) this.#busy.add(from);
    else this.#busy.delete(from);
  }

  poll(): boolean {
    this.#forgetEnded();
    const onIdle = this.#onIdle;
    if (onIdle === undefined || !this.#isIdle()) return false;
    this.#onIdle = undefined;
    onIdle();
    return true;
  }

  isAwaiting(): boolean {
    return this.#busy.size > 0 || this.#onIdle !== undefined;
  }

  close(timeoutMs: number): Promise<void> {
    this.#closed ??= this.#close();
    if (timeoutMs < Infinity) this.#after(timeoutMs, () => this.#giveUp(timeoutMs));
    return this.#closed;
  }

  async #close(): Promise<void> {
    this.isClosing = true;
    for (const client of this.#clients) this.tell(client, { kind: 'closing' });
    this.#pump.add(this);
    this.#after(0, () => this.#endUnreadStreams(new Map()));
    const failures: unknown[] = [];
    const noteFailure = (error: unknown): number => failures.push(error);
    for (let round = 1, count = 1; count > 0 && !this.#isShut; round++) {
      await this.#idle();
      if (round === MOST_ROUNDS) this.#shut();
      const counts = await Promise.all(this.#shards.flatMap((shard) => shard.deactivateAll().catch(noteFailure)));
      count = Math.max(0, ...counts);
    }
    await this.#idle();
    this.#shut();
    await Promise.all(this.#shards.flatMap((shard) => shard.close(CLOSE_WAIT_MS)));
    for (const timer of this.#timers) this.#pump.timers.cancel(timer);
    this.#pump.remove(this);
    actorSlot().routes.delete(this.address.id);
    // The timeout and a call that a hook made too late are not the hook's fault.
    const faults = failures.filter((error) => !(error instanceof ClosedError));
    if (faults.length > 0) throw faults[0];
  }

  async #idle(): Promise<void> {
    do {
      await new Promise<void>((resolve) => {
        this.#onIdle = resolve;
        this.#pump.wake();
      });
      // One thread's report that it is idle can arrive before another's that it has become busy.
      this.#pump.refresh();
    } while (!this.#isIdle());
  }

  #isIdle(): boolean {
    return (
      this.#isShut ||
      (this.#busy.size === 0 && this.#shards.every((shard) => shard.load.isEmpty && shard.caller.streams === 0))
    );
  }

  #shut(): void {
    if (!this.#isShut) for (const client of this.#clients) this.tell(client, { kind: 'closed' });
    this.#isShut = true;
    this.#busy.clear();
    this.#pump.wake();
  }

  #giveUp(timeoutMs: number): void {
    const reason = new ClosedError(
      `The actor system was closed, and the call had not finished ${timeoutMs} ms later. It may have run in part.`,
    );
    // Newest first, so that no call starts in the place of one that is canceled before it.
    for (const call of this.#calls().sort((a, b) => b.id - a.id)) call.giveUp(reason);
    this.#shut();
    this.#shards.forEach((shard) => void shard.close(0));
  }

  /** A generator that nobody reads would hold the system open forever. */
  #endUnreadStreams(before: Map<Call, number>): void {
    const reads = new Map<Call, number>();
    for (const call of this.#calls()) {
      const stream = call.extras?.stream;
      if (stream === undefined || stream.isAwaited) continue;
      // One that was canceled at the last check, and has still not ended, is not waited for.
      if (call.state === CallState.Stopping && before.has(call)) call.transitionToFinishing('canceled', undefined);
      else if (stream.reads === (before.get(call) ?? 0)) call.cancel(new ClosedError(UNREAD));
      reads.set(call, stream.reads);
    }
    this.#after(CLOSE_WAIT_MS, () => this.#endUnreadStreams(reads));
  }

  #calls(): Call[] {
    return this.#shards.flatMap((shard) => shard.caller.calls.all());
  }

  #forgetEnded(): void {
    const { table } = this.#pump;
    if (table.deaths === this.#deaths) return;
    this.#deaths = table.deaths;
    for (const client of this.#clients) {
      if (table.isAlive(client)) continue;
      this.#clients.delete(client);
      this.#busy.delete(client);
      this.#shards.forEach((shard) => shard.forget(client));
    }
  }

  #after(ms: number, step: () => void): void {
    if (!this.#isShut) this.#timers.push(this.#pump.timers.start(ms, step));
  }
}

function readMessage(message: OwnerMessage): void {
  const route = actorSlot().routes.get(message.system) as Partial<SystemOwner> | undefined;
  if (route?.onMessage) route.onMessage(message);
  else sendRouted(message.from, Topic.Client, { system: message.system, kind: 'closed' });
}
