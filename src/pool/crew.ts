import { ThreadCrashedError } from '../errors.js';
import { diagnosticChannel, now, writeOutput } from '../platform/index.js';
import { createLink, openLink } from '../transport/links.js';
import { forwardMail, postOffice } from '../transport/mail.js';
import { holderOf } from '../transport/queue-writer.js';
import { Group } from '../transport/roster.js';
import { Frame, type FrameType, type LinkEnd } from '../wire/messages.js';
import type { Dispatcher } from './dispatcher.js';
import { Member, messageOf, Stage } from './member.js';
import type { PoolConfig } from './options.js';

/** After this many threads in a row have failed to start, calls fault at once for a while. */
const FAILURES_BEFORE_BACKOFF = 3;
const LONGEST_BACKOFF_MS = 5000;
/** Threads that keep crashing sooner than this are not replaced just to keep up `minThreads`. */
const SHORT_LIFE_MS = 1000;
const MOST_SHORT_LIVES = 8;
const SHORTEST_PROBE_MS = 250;

/** Starts, retires and replaces a pool's threads. */
export class Crew {
  /** All that have not yet ended, oldest first. */
  members: readonly Member[] = [];
  /** How many of them count against `threads`. */
  size = 0;
  crashes = 0;
  /** Whether any thread has ever made nested calls. */
  isLinked = false;
  /** Why the last thread could not start, until one does. */
  startFailure: (() => Error) | undefined;
  teardownFailure: { error: unknown } | undefined;
  /** The number of threads to keep up even without calls. */
  floor: number;
  /** Set when a close has timed out: no thread starts after that. */
  isDisbanded = false;
  readonly #config: PoolConfig;
  readonly #dispatcher: Dispatcher;
  readonly #onChange: () => void;
  readonly #started = diagnosticChannel('offthread:thread:start');
  readonly #ended = diagnosticChannel('offthread:thread:end');
  /** The thread whose link is to go to the one being started. */
  #offering: Member | undefined;
  #hasServed = false;
  #failures = 0;
  #shortLives = 0;
  #retryAt = 0;

  constructor(config: PoolConfig, dispatcher: Dispatcher, onChange: () => void) {
    this.#config = config;
    this.#dispatcher = dispatcher;
    this.#onChange = onChange;
    this.floor = config.minThreads;
  }

  get hasNestedCalls(): boolean {
    return this.isLinked && this.#dispatcher.roster.count(Group.Nesting) > 0;
  }

  /** Starts threads until there are `wanted`, or one for each pending call, as far as `threads` allows. */
  grow(wanted = 0): void {
    const dispatcher = this.#dispatcher;
    const floor = this.#shortLives < MOST_SHORT_LIVES ? this.floor : 0;
    const demand = dispatcher.roster.paused ? 0 : dispatcher.pending;
    const target = Math.min(Math.max(wanted, floor, demand), this.#config.settings.threads);
    while (this.size < target && !this.isDisbanded) {
      if (now() < this.#retryAt || !this.#start()) return this.#failIfEmpty();
    }
  }

  retire(member: Member): void {
    if (member.stage >= Stage.Retiring) return;
    member.stage = Stage.Retiring;
    member.link.sendEmpty(Frame.Retire);
  }

  /** The thread in `place` has outrun its grace. Where other calls may share it, they get to finish if they can. */
  dismiss(place: number): void {
    const member = this.members.find((candidate) => candidate.place === place);
    const { roster, settings, streams } = this.#dispatcher;
    if (member === undefined || member.stage >= Stage.Leaving) return;
    const verdict = `a canceled call was still running after ${settings.grace} ms of grace`;
    if (settings.concurrency === 1 && streams === 0 && !this.isLinked) return this.terminate(member, verdict);
    roster.enter(Group.Dismissed, place);
    member.link.sendEmpty(Frame.Dismiss);
    this.retire(member);
    this.#advance(member, Stage.Leaving);
    this.watch(member, verdict);
  }

  /** Terminates the thread if its event loop stops turning before it has begun to tear down. */
  watch(member: Member, verdict: string, intervalMs = SHORTEST_PROBE_MS): void {
    if (member.stage >= Stage.Ending || member.isTearingDown) return;
    if (!member.isResponsive) return this.terminate(member, verdict);
    member.isResponsive = false;
    member.link.sendEmpty(Frame.Probe);
    this.#dispatcher.pump.timers.start(Math.max(this.#config.settings.grace, intervalMs), () => {
      this.#dispatcher.poll();
      this.watch(member, verdict, intervalMs);
    });
  }

  terminate(member: Member, verdict: string): void {
    if (member.stage >= Stage.Ending) return;
    member.verdict = verdict;
    this.#dispatcher.roster.enter(Group.Dismissed, member.place);
    member.thread.terminate();
    this.#advance(member, Stage.Ending);
  }

  /** Finds threads that have ended, for an owner that cannot get their exit events. */
  patrol(): void {
    for (const member of this.members) if (member.link.isPeerGone()) this.#bury(member);
  }

  #start(): boolean {
    const dispatcher = this.#dispatcher;
    let member: Member;
    try {
      member = new Member(this.#config, dispatcher.roster, (ended) => this.#bury(ended));
    } catch (cause) {
      const message = `A thread could not be started: ${(cause as Error)?.message}`;
      this.#noteFailure(() => new ThreadCrashedError(message, { cause }));
      return false;
    }
    dispatcher.addLink(member.link, (type, id, input, items) => {
      if (type === Frame.Mail) return forwardMail(items);
      member.note(type, id, input);
      if (type === Frame.Offer) this.#place(member, items?.[0] as LinkEnd);
      else this.#onFrame(member, type, id);
    });
    postOffice().children.set(member.identity, member.link);
    dispatcher.roster.threads = ++this.size;
    for (const other of this.members) if (other.hasJoined && other !== this.#offering) connect(other, member);
    this.members = [...this.members, member];
    if (this.#started.hasSubscribers) this.#started.publish({ threadId: member.thread.id });
    this.#onChange();
    return true;
  }

  #onFrame(member: Member, type: FrameType, id: number): void {
    switch (type) {
      case Frame.Ready:
        this.startFailure = undefined;
        this.#hasServed = true;
        this.#failures = this.#retryAt = 0;
        return this.#advance(member, Stage.Serving);
      case Frame.Idle:
        if (this.members.filter(({ stage }) => stage < Stage.Retiring).length > this.floor) this.retire(member);
        return;
      case Frame.Spent:
        return this.retire(member);
      case Frame.Leaving:
        return this.#advance(member, Stage.Leaving);
      case Frame.Exiting:
        return this.#advance(member, Stage.Ending);
      case Frame.Join:
        member.hasJoined = this.isLinked = true;
        for (const other of this.members) if (other !== member && !member.servers.has(other)) connect(member, other);
        return;
      case Frame.Grow:
        return this.#growFor(member);
      case Frame.Overdue:
        return this.dismiss(id);
    }
  }

  /** A thread runs its teardown's nested calls itself: one started for them would tear down in turn, without end. */
  #growFor(caller: Member): void {
    if (!caller.isTearingDown) this.grow(this.size + 1);
  }

  #wantsHelp({ isTearingDown, place }: Member): boolean {
    return this.isLinked && !isTearingDown && this.#dispatcher.roster.has(Group.Nesting, place);
  }

  /** Gives a link that `caller` made to a thread that has none from it, starting one if need be. */
  #place(caller: Member, end: LinkEnd): void {
    const lacksLink = (other: Member): boolean => other !== caller && !caller.servers.has(other);
    if (!this.members.some(lacksLink)) {
      this.#offering = caller;
      this.#growFor(caller);
      this.#offering = undefined;
    }
    const thread = this.members.find(lacksLink);
    caller.link.sendEmpty(Frame.Placed, thread?.place ?? 0);
    if (thread) introduce(caller, thread, end);
    // A port with unread messages outlives the closing of its other end.
    else openLink(end).close();
    // Starting one thread may have started more.
    if (caller.hasJoined) for (const other of this.members.filter(lacksLink)) connect(caller, other);
  }

  /** Nobody is left to cancel the nested calls of a thread that has ended, so they get their grace from here. */
  #limitOrphans(place: number): void {
    const { roster, pump, settings } = this.#dispatcher;
    for (const member of this.members) {
      if (!roster.orphanGuest(member.place, place) || settings.grace === Infinity) continue;
      pump.timers.start(settings.grace, () => {
        if (member.stage < Stage.Leaving && roster.hasOrphan(member.place)) this.dismiss(member.place);
      });
    }
  }

  #bury(member: Member): void {
    if (member.stage === Stage.Gone) return;
    // Its last frames may say why it ended.
    this.#dispatcher.poll();
    this.#advance(member, Stage.Gone);
  }

  #advance(member: Member, stage: number): void {
    const from = member.stage;
    if (from >= stage) return;
    member.stage = stage;
    const leaves = from < Stage.Leaving && stage >= Stage.Leaving;
    if (leaves) this.#dispatcher.roster.threads = --this.size;
    if (from < Stage.Ending && stage >= Stage.Ending) this.#noteEnd(member);
    if (stage >= Stage.Ending) this.#recover(member, stage === Stage.Gone);
    // One that never started is not replaced until there is a new call, as the next would most likely fail too.
    // But where others have started and `setup` did not object, it was bad luck, which must not cost the queue.
    const isHopeless = !this.#hasServed || member.hookFailure !== undefined;
    if (leaves && !member.wasReady && member.verdict === undefined && isHopeless) this.#failIfEmpty();
    else if (leaves) this.grow(this.members.some((other) => this.#wantsHelp(other)) ? this.size + 1 : 0);
    this.#onChange();
  }

  #noteEnd(member: Member): void {
    const isCrash = !member.isTearingDown && member.verdict === undefined;
    if (isCrash) this.crashes++;
    if (isCrash && member.wasReady && !this.#ended.hasSubscribers) this.#reportIfUnheard(member);
    if (isCrash && !member.wasReady) this.#noteFailure(() => member.explainEnd());
    if (member.wasReady) this.teardownFailure ??= member.hookFailure;
    this.#shortLives = isCrash && now() - member.startedAt < SHORT_LIFE_MS ? this.#shortLives + 1 : 0;
    if (!this.#ended.hasSubscribers) return;
    const reason = isCrash ? 'crashed' : member.verdict ? 'terminated' : 'retired';
    this.#ended.publish({ threadId: member.thread.id, reason, error: isCrash ? member.explainEnd() : undefined });
  }

  /** An error from a timer that a call left behind would otherwise vanish with the thread. */
  #reportIfUnheard({ uncaught, place }: Member): void {
    const dispatcher = this.#dispatcher;
    const isHeard = dispatcher.taken().some((call) => holderOf(call) === place && dispatcher.hasStarted(call));
    if (uncaught === undefined || isHeard) return;
    const text = (uncaught as Error).stack ?? messageOf(uncaught);
    writeOutput('stderr', `offthread: an uncaught error ended a pool thread.\n${text}\n`);
  }

  #recover(member: Member, gone: boolean): void {
    const { place } = member;
    const { roster, pump } = this.#dispatcher;
    if (gone) postOffice().children.delete(member.identity);
    if (gone) this.members = this.members.filter((other) => other !== member);
    for (const { link } of this.isLinked ? this.members : []) {
      if (link.peer !== place) link.sendThrown(gone ? Frame.Gone : Frame.Ending, place, member.explainEnd());
    }
    if (gone && member.hasJoined) this.#limitOrphans(place);
    roster.remove(place);
    this.#dispatcher.recover(place, () => member.explainEnd(), gone);
    // Last, so that no new thread takes the place while calls still name it.
    if (gone) pump.board.strike(member.identity);
  }

  #noteFailure(explain: () => Error): void {
    this.startFailure = explain;
    const excess = ++this.#failures - FAILURES_BEFORE_BACKOFF;
    if (excess >= 0) this.#retryAt = now() + Math.min(100 * 2 ** excess, LONGEST_BACKOFF_MS);
  }

  /** With no thread and none coming, queued calls would wait forever. */
  #failIfEmpty(): void {
    if (this.size === 0 && this.startFailure) this.#dispatcher.failQueued(this.startFailure);
    this.#onChange();
  }
}

/** Gives `caller` a link over which `thread` runs its nested calls. */
function connect(caller: Member, thread: Member): void {
  const [callerEnd, threadEnd] = createLink(caller.place, thread.place);
  caller.link.sendItems(Frame.Connect, thread.place, [callerEnd, true], [callerEnd.port]);
  introduce(caller, thread, threadEnd);
}

function introduce(caller: Member, thread: Member, end: LinkEnd): void {
  caller.servers.add(thread);
  thread.link.sendItems(Frame.Connect, caller.place, [end, false], [end.port]);
}
