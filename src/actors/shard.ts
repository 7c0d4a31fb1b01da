import { hasSharedMemory } from '../platform/index.js';
import { Stage, type Member } from '../pool/member.js';
import { OwnerDispatcher } from '../pool/owner-dispatcher.js';
import { placeOf } from '../transport/board.js';
import type { FrameHandler, Link } from '../transport/link.js';
import { createLink } from '../transport/links.js';
import { Group } from '../transport/roster.js';
import type { Segment } from '../transport/segment.js';
import { Frame } from '../wire/messages.js';
import { Forwarder } from './forwarder.js';
import { Load } from './load.js';
import type { ShardConfig } from './options.js';
import { closedError, type GuestNews } from './protocol.js';

export interface ShardEvents {
  readonly isClosing: boolean;
  tell(guest: number, news: GuestNews, transfers?: object[]): void;
}

/** One of a system's threads, as its owner sees it: a pool of one thread, which guests may link to as well. */
export class Shard extends OwnerDispatcher {
  readonly load: Load = new Load(this);
  /** An actor's calls keep their order, so none may borrow another's turn. */
  override loans = undefined;
  readonly #index: number;
  readonly #config: ShardConfig;
  readonly #home: ShardEvents;
  /** Guests, by identity. */
  readonly #linked = new Set<number>();
  readonly #waiting = new Set<number>();
  readonly #forwarder = hasSharedMemory ? undefined : new Forwarder(this);
  #isBetweenThreads = false;
  #isOwnCall = false;

  constructor(index: number, config: ShardConfig, home: ShardEvents) {
    const { settings } = config;
    super({ ...config, settings: { ...settings, actors: { ...settings.actors, shard: index } } });
    this.#index = index;
    this.#config = config;
    this.#home = home;
  }

  /** Its thread, unless there is none that can run calls. */
  get member(): Member | undefined {
    return this.crew.members.find(({ stage }) => stage < Stage.Ending);
  }

  override addLink(link: Link, onOther?: FrameHandler['onFrame']): void {
    super.addLink(link, onOther);
    this.#forwarder?.connect(link);
  }

  override isAwaiting(): boolean {
    return this.isClosed ? super.isAwaiting() : !this.load.isEmpty;
  }

  override onOverdue(place: number): void {
    const { member } = this;
    if (member?.place !== place) return;
    const verdict = `a canceled call was still running after ${this.settings.grace} ms of grace`;
    if (this.#config.isStrict) return this.crew.terminate(member, verdict);
    // The thread holds its actors' state, so it is spared.
    this.roster.leave(Group.Dismissed, place);
    member.link.ring();
    this.load.onOverdue();
  }

  /** The next thread starts only when the last is gone and its calls are queued again: one instance, and one order. */
  override recover(place: number, error: () => unknown, gone: boolean): void {
    this.crew.isDisbanded = this.#isBetweenThreads = true;
    this.#forwarder?.disconnect();
    super.recover(place, error, gone);
    const failure = summarize(error());
    for (const guest of this.#linked) {
      this.#home.tell(guest, { kind: 'lost', shard: this.#index, place, gone, ...failure });
      if (gone && this.crew.startFailure) this.#refuse(guest);
    }
    if (!gone || this.isClosed) return;
    this.#linked.clear();
    this.crew.isDisbanded = this.#isBetweenThreads = false;
    if (this.crew.startFailure) this.failQueued(this.crew.startFailure);
    this.crew.grow();
    this.#linkGuests();
  }

  admit(guest: number): void {
    this.#waiting.add(guest);
    this.#linkGuests();
  }

  /** The guest's thread has ended. */
  forget(guest: number): void {
    this.#waiting.delete(guest);
    if (!this.#linked.delete(guest)) return;
    this.member?.link.sendThrown(Frame.Gone, placeOf(guest), new Error("The caller's thread has ended."));
  }

  /** Runs the `deactivate` of each actor that has one, and resolves to how many did. */
  deactivateAll(): Promise<number> {
    if (this.member === undefined) return Promise.resolve(0);
    this.#isOwnCall = true;
    const task = this.prepare({ name: 'deactivateAll' })([], undefined);
    this.#isOwnCall = false;
    return task as Promise<number>;
  }

  protected override get rivals(): number {
    return this.#config.settings.actors.address.shards;
  }

  protected override requireOpen(): void {
    if (this.isClosed || (this.#home.isClosing && !this.#isOwnCall)) throw closedError();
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

  #linkGuests(): void {
    if (this.#isBetweenThreads || this.#waiting.size === 0) return;
    this.crew.grow(1);
    const { member } = this;
    for (const guest of this.#waiting) {
      if (member === undefined) this.#refuse(guest);
      else this.#link(guest, member);
    }
    this.#waiting.clear();
  }

  #link(guest: number, member: Member): void {
    const [end, threadEnd] = createLink(placeOf(guest), member.place);
    this.#linked.add(guest);
    member.link.sendItems(Frame.Connect, placeOf(guest), [threadEnd, false], [threadEnd.port]);
    this.#home.tell(guest, { kind: 'link', shard: this.#index, end, thread: member.identity }, [end.port]);
  }

  #refuse(guest: number): void {
    const failure = summarize(this.crew.startFailure?.() ?? closedError());
    this.#home.tell(guest, { kind: 'unstartable', shard: this.#index, ...failure });
  }
}

function summarize(error: unknown): { message: string; cause: string } {
  const { message, cause } = error as Error;
  return { message, cause: cause instanceof Error ? cause.message : message };
}
