import { InvalidOperationError } from '../errors.js';
import type { Call } from '../pool/call.js';
import type { CallerHost } from '../pool/caller-host.js';
import type { Caller } from '../pool/caller.js';
import { describeHold, HeldThreads, LONG_SILENCE_MS } from '../pool/held-threads.js';
import { createOwnerCaller, whyNoThreadIsFree } from '../pool/pool-owner.js';
import { Shutdown } from '../pool/shutdown.js';
import type { Supervisor, ThreadObserver } from '../pool/supervisor.js';
import { Stage, type ThreadHandle } from '../pool/thread-handle.js';
import { createLink } from '../transport/links.js';
import { holderOf } from '../transport/queue-writer.js';
import { Group } from '../transport/scheduler-state.js';
import { threadIndexOf } from '../transport/thread-table.js';
import { Frame } from '../wire/messages.js';
import { getDeadlocks } from './deadlocks.js';
import { Load } from './load.js';
import type { ShardConfig } from './options.js';
import { closedError, type ClientNotice } from './protocol.js';

export interface ShardEvents {
  readonly isClosing: boolean;
  /** Whether any other thread has calls to the system's actors pending. */
  readonly hasBusyClients: boolean;
  tell(client: number, notice: ClientNotice, transfers?: object[]): void;
}

/** One of a system's threads, as its owner sees it: a pool of one thread, which other threads may link to as well. */
export class Shard implements CallerHost, ThreadObserver {
  readonly caller: Caller;
  readonly load: Load;
  readonly rivals: number;
  readonly #supervisor: Supervisor;
  readonly #index: number;
  readonly #config: ShardConfig;
  readonly #owner: ShardEvents;
  /** The identities of the threads that have a link to this shard, and of those that have asked for one. */
  readonly #linked = new Set<number>();
  readonly #waiting = new Set<number>();
  #shutdown: Shutdown | undefined;
  #heldThreads: HeldThreads | undefined;
  #isOwnCall = false;

  constructor(index: number, config: ShardConfig, owner: ShardEvents) {
    const { actors } = config.settings;
    const settings = { ...config.settings, actors: { ...actors, shard: index } };
    // An actor has one instance and one order of calls, so two threads of a shard never overlap.
    [this.caller, this.#supervisor] = createOwnerCaller(this, { ...config, settings, isExclusive: true });
    this.#supervisor.observers.push(this);
    this.load = new Load(this.caller);
    this.rivals = actors.address.shards;
    this.#index = index;
    this.#config = config;
    this.#owner = owner;
  }

  /** Its thread, unless there is none that can run calls. */
  get handle(): ThreadHandle | undefined {
    return this.#supervisor.handles.find(({ stage }) => stage < Stage.Ending);
  }

  /** Links the thread with this identity to the shard's, as soon as there is one. */
  admit(client: number): void {
    this.#waiting.add(client);
    this.onChange();
  }

  /** The thread with this identity has ended. */
  forget(client: number): void {
    this.#waiting.delete(client);
    if (!this.#linked.delete(client)) return;
    this.handle?.link.sendThrown(Frame.CallerGone, threadIndexOf(client), new Error("The caller's thread has ended."));
  }

  /** A call that was canceled `grace` ago, by any caller, is still running on that thread. */
  onThreadOverdue(threadIndex: number): void {
    const { handle, caller } = this;
    if (handle?.threadIndex !== threadIndex) return;
    const reason = `a canceled call was still running after ${caller.settings.grace} ms of grace`;
    if (this.#config.isStrict) return this.#supervisor.terminate(handle, reason);
    // The thread holds its actors' state, so it is spared.
    caller.scheduler.leave(Group.Dismissed, threadIndex);
    handle.link.wakePeer();
    this.load.onOverdue();
  }

  /** Runs the `deactivate` of each actor that has one, and resolves to how many did. */
  deactivateAll(): Promise<number> {
    if (this.handle === undefined) return Promise.resolve(0);
    this.#isOwnCall = true;
    const task = this.caller.prepare({ name: 'deactivateAll' })([], undefined);
    this.#isOwnCall = false;
    return task as Promise<number>;
  }

  close(timeoutMs: number): Promise<void> {
    this.#shutdown ??= new Shutdown(this.caller, this.#supervisor);
    this.#shutdown.limit(timeoutMs);
    this.caller.onCountChange();
    return this.#shutdown.done;
  }

  // What the caller asks of its host.

  requireOpen(): void {
    if (this.#shutdown || (this.#owner.isClosing && !this.#isOwnCall)) throw closedError();
    this.load.requireRoom(this.#config.settings.actors.address.maxPending);
  }

  onQueued(): void {
    this.caller.delivery.offer();
    if (this.#supervisor.size === 0) this.#supervisor.grow();
  }

  onCountChange(): void {
    this.#shutdown?.advance();
  }

  onOverdue(call: Call): void {
    this.onThreadOverdue(holderOf(call));
  }

  /** Looks for a timer that holds the thread. Another caller's turn would look the same from here. */
  maintain(): void {
    const { caller } = this;
    if (caller.pending === 0 || this.#owner.hasBusyClients) return;
    const heldThreads = (this.#heldThreads ??= new HeldThreads(caller, this.#supervisor));
    if (this.#config.isStrict) return heldThreads.replace();
    // The thread holds its actors' state, so it is the calls that give way.
    for (const [, ms] of heldThreads.find(LONG_SILENCE_MS)) {
      const error = new InvalidOperationError(
        `The actor's call cannot start: ${describeHold(ms)}. Await long work on a pool, or give the system a grace ` +
          'after which such a thread is replaced.',
      );
      for (const call of caller.calls.all()) call.cancel(error, 'faulted');
    }
  }

  deadlockReason(call: Call): string | undefined {
    return whyNoThreadIsFree(call, this.caller, this.#supervisor);
  }

  serve<R>(call: Call, fn: () => R, name: string): R {
    return getDeadlocks().callbacks.serve(call, fn, name);
  }

  isAwaiting(): boolean {
    return this.#shutdown ? this.#shutdown.isAwaiting : !this.load.isEmpty;
  }

  checkLiveness(): void {
    this.#supervisor.checkLiveness();
  }

  // What the supervisor tells its observers.

  onEnded(handle: ThreadHandle, gone: boolean): void {
    const failure = summarize(handle.explainEnd());
    for (const client of this.#linked) {
      this.#owner.tell(client, { kind: 'lost', shard: this.#index, threadIndex: handle.threadIndex, gone, ...failure });
      if (gone && this.#supervisor.startFailure) this.#refuse(client);
    }
    if (gone) this.#linked.clear();
  }

  onChange(): void {
    const isBetweenThreads = this.#supervisor.handles.length > 0 && this.handle === undefined;
    if (this.#waiting.size === 0 || isBetweenThreads || this.#shutdown) return;
    // Emptied first, as starting a thread is a change too.
    const clients = [...this.#waiting];
    this.#waiting.clear();
    this.#supervisor.grow(1);
    const { handle } = this;
    for (const client of clients) {
      if (handle === undefined) this.#refuse(client);
      else this.#link(client, handle);
    }
  }

  #link(client: number, handle: ThreadHandle): void {
    const [end, threadEnd] = createLink(threadIndexOf(client), handle.threadIndex);
    this.#linked.add(client);
    handle.link.sendItems(Frame.Serve, threadIndexOf(client), [threadEnd], [threadEnd.port]);
    this.#owner.tell(client, { kind: 'link', shard: this.#index, end, thread: handle.identity }, [end.port]);
  }

  #refuse(client: number): void {
    const failure = summarize(this.#supervisor.startFailure?.() ?? closedError());
    this.#owner.tell(client, { kind: 'unstartable', shard: this.#index, ...failure });
  }
}

function summarize(error: unknown): { message: string; cause: string } {
  const { message, cause } = error as Error;
  return { message, cause: cause instanceof Error ? cause.message : message };
}
