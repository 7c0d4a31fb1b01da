import { hasSharedMemory } from '../platform/index.js';
import { Stage, type ThreadHandle } from '../pool/thread-handle.js';
import { OwnerDispatcher } from '../pool/owner-dispatcher.js';
import { threadIndexOf } from '../transport/thread-table.js';
import type { FrameHandler, Link } from '../transport/link.js';
import { createLink } from '../transport/links.js';
import { Group } from '../transport/scheduler-state.js';
import type { Segment } from '../transport/segment.js';
import { Frame } from '../wire/messages.js';
import { Forwarder } from './forwarder.js';
import { Load } from './load.js';
import type { ShardConfig } from './options.js';
import { closedError, type ClientNews } from './protocol.js';

export interface ShardEvents {
  readonly isClosing: boolean;
  tell(client: number, news: ClientNews, transfers?: object[]): void;
}

/** One of a system's threads, as its owner sees it: a pool of one thread, which guests may link to as well. */
export class Shard extends OwnerDispatcher {
  readonly load: Load = new Load(this);
  /** An actor's calls keep their order, so none may borrow another's turn. */
  override loans = undefined;
  readonly #index: number;
  readonly #config: ShardConfig;
  readonly #owner: ShardEvents;
  /** Guests, by identity. */
  readonly #linked = new Set<number>();
  readonly #waiting = new Set<number>();
  readonly #forwarder = hasSharedMemory ? undefined : new Forwarder(this);
  #isBetweenThreads = false;
  #isOwnCall = false;

  constructor(index: number, config: ShardConfig, owner: ShardEvents) {
    const { settings } = config;
    super({ ...config, settings: { ...settings, actors: { ...settings.actors, shard: index } } });
    this.#index = index;
    this.#config = config;
    this.#owner = owner;
  }

  /** Its thread, unless there is none that can run calls. */
  get handle(): ThreadHandle | undefined {
    return this.supervisor.handles.find(({ stage }) => stage < Stage.Ending);
  }

  override addLink(link: Link, onOther?: FrameHandler['onFrame']): void {
    super.addLink(link, onOther);
    this.#forwarder?.connect(link);
  }

  override isAwaiting(): boolean {
    return this.isClosed ? super.isAwaiting() : !this.load.isEmpty;
  }

  override onOverdue(threadIndex: number): void {
    const { handle } = this;
    if (handle?.threadIndex !== threadIndex) return;
    const terminationReason = `a canceled call was still running after ${this.settings.grace} ms of grace`;
    if (this.#config.isStrict) return this.supervisor.terminate(handle, terminationReason);
    // The thread holds its actors' state, so it is spared.
    this.scheduler.leave(Group.Dismissed, threadIndex);
    handle.link.wakePeer();
    this.load.onOverdue();
  }

  /** The next thread starts only when the last is gone and its calls are queued again: one instance, and one order. */
  override recover(threadIndex: number, error: () => unknown, gone: boolean): void {
    this.supervisor.isDisbanded = this.#isBetweenThreads = true;
    this.#forwarder?.disconnect();
    super.recover(threadIndex, error, gone);
    const failure = summarize(error());
    for (const client of this.#linked) {
      this.#owner.tell(client, { kind: 'lost', shard: this.#index, threadIndex, gone, ...failure });
      if (gone && this.supervisor.startFailure) this.#refuse(client);
    }
    if (!gone || this.isClosed) return;
    this.#linked.clear();
    this.supervisor.isDisbanded = this.#isBetweenThreads = false;
    if (this.supervisor.startFailure) this.failQueued(this.supervisor.startFailure);
    this.supervisor.grow();
    this.#linkClients();
  }

  admit(client: number): void {
    this.#waiting.add(client);
    this.#linkClients();
  }

  /** The guest's thread has ended. */
  forget(client: number): void {
    this.#waiting.delete(client);
    if (!this.#linked.delete(client)) return;
    this.handle?.link.sendThrown(Frame.Gone, threadIndexOf(client), new Error("The caller's thread has ended."));
  }

  /** Runs the `deactivate` of each actor that has one, and resolves to how many did. */
  deactivateAll(): Promise<number> {
    if (this.handle === undefined) return Promise.resolve(0);
    this.#isOwnCall = true;
    const task = this.prepare({ name: 'deactivateAll' })([], undefined);
    this.#isOwnCall = false;
    return task as Promise<number>;
  }

  protected override get rivals(): number {
    return this.#config.settings.actors.address.shards;
  }

  protected override requireOpen(): void {
    if (this.isClosed || (this.#owner.isClosing && !this.#isOwnCall)) throw closedError();
    this.load.requireRoom(this.#config.settings.actors.address.maxPending);
  }

  protected override announce(segments: readonly Segment[], links: readonly Link[]): void {
    if (this.#forwarder) this.#forwarder.announce(segments);
    else super.announce(segments, links);
  }

  protected override onQueued(): void {
    super.onQueued();
    this.#forwarder?.flush();
  }

  /** A call that is handed straight to the thread could be overtaken by a later one. */
  protected override idleLink(): undefined {
    return undefined;
  }

  #linkClients(): void {
    if (this.#isBetweenThreads || this.#waiting.size === 0) return;
    this.supervisor.grow(1);
    const { handle } = this;
    for (const client of this.#waiting) {
      if (handle === undefined) this.#refuse(client);
      else this.#link(client, handle);
    }
    this.#waiting.clear();
  }

  #link(client: number, handle: ThreadHandle): void {
    const [end, threadEnd] = createLink(threadIndexOf(client), handle.threadIndex);
    this.#linked.add(client);
    handle.link.sendItems(Frame.Connect, threadIndexOf(client), [threadEnd, false], [threadEnd.port]);
    this.#owner.tell(client, { kind: 'link', shard: this.#index, end, thread: handle.identity }, [end.port]);
  }

  #refuse(client: number): void {
    const failure = summarize(this.supervisor.startFailure?.() ?? closedError());
    this.#owner.tell(client, { kind: 'unstartable', shard: this.#index, ...failure });
  }
}

function summarize(error: unknown): { message: string; cause: string } {
  const { message, cause } = error as Error;
  return { message, cause: cause instanceof Error ? cause.message : message };
}
