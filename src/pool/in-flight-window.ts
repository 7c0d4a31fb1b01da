import { writeCallMessage } from '../transport/call-message.js';
import type { MessageLink } from '../transport/message-link.js';
import type { QueueReader } from '../transport/queue-reader.js';
import { Group } from '../transport/scheduler-state.js';
import type { SegmentAllocator } from '../transport/segment-allocator.js';
import { CallFlag } from '../transport/segment.js';
import { Channel, Frame, type FrameType } from '../wire/messages.js';
import { CallState } from './call-state.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';
import type { Interned } from './intern-table.js';

/** The most quick calls that a thread is sent before it has answered the first. */
const DEPTH = 64;

/** The calls that have been pushed to one thread and not yet answered. */
export class InFlightWindow {
  readonly link: MessageLink;
  isAccepting = false;
  /** Whether the thread has said that it has no room, though it has no call in line. */
  isFull = false;
  /** Reads the calls that are for this thread alone, once there are any. */
  pinned: QueueReader | undefined;
  /** Calls that occupy the thread or wait for it, oldest first. Only the first can have started. */
  readonly inLine: Call[] = [];
  /** The ids of those that leave it free for others: calls that await something, and generators. */
  readonly beside = new Set<number>();
  /** The calls whose modules or arguments the thread has begun to read. Only those that may be slow are reported. */
  readonly preparing = new WeakSet<Call>();
  /** Whether calls have left timers or I/O on the thread, whose callbacks may hold it while it seems idle. */
  hasOpenWork = false;
  readonly #caller: Caller;
  readonly #isEager: boolean;
  readonly #quickTargets = new WeakSet<Interned>();
  /** Whether the first in line is a quick call, for which the thread sends no `Started` frame. */
  #isQuiet = false;
  /** Whether the message being written tops up the line. That waits until half is gone, so that it carries many. */
  #isFilling = false;
  /** Set once the thread has sent a call back unstarted. It would send back more, so none goes until it is idle. */
  #isHalted = false;
  /** Set once an exiting thread has named every call that it started, so that none need be presumed started. */
  #hasReportedAll = false;
  /**
   * The ids of quick calls that report their start all the same, because the thread could die before it reaches them: a
   * call beside the line can bring it down, an idle process can be killed, and an idle thread can be held by a timer.
   */
  readonly #reporters = new Set<number>();

  constructor(link: MessageLink, caller: Caller, isEager: boolean) {
    this.link = link;
    this.#caller = caller;
    this.#isEager = isEager;
    link.listen(Channel.Delivery, (type, id) => this.#onFrame(type, id));
  }

  get presumedStarted(): Call | undefined {
    const first = this.inLine.at(0);
    return first && this.#isQuiet && !this.#hasReportedAll && !this.#reporters.has(first.id) ? first : undefined;
  }

  /** Whether `call` may be sent now, to wait behind the calls that the thread has. */
  takesAhead(call: Call): boolean {
    const { inLine } = this;
    const isShort = inLine.length < (this.#isFilling ? DEPTH : DEPTH / 2);
    if (!isShort || !this.#isQuiet || this.#isHalted) return false;
    return this.#isQuick(call) && this.#isQuick(inLine[0]) && inLine[0].state === CallState.Pending;
  }

  /** The call goes with the next `flush`. */
  addInLine(call: Call): void {
    const isAhead = this.inLine.push(call) > 1;
    if (!isAhead) this.#isQuiet = this.#isQuick(call);
    this.#isHalted &&= isAhead;
    this.#isFilling = true;
    const reports = this.beside.size > 0 || ((this.link.isProcess || this.hasOpenWork) && !isAhead);
    if (reports) this.#reporters.add(call.id);
    this.#write(call, (this.#isQuiet && !reports ? CallFlag.Quick : 0) | (isAhead ? CallFlag.Ahead : 0));
  }

  addBeside(call: Call, flags: number): void {
    this.beside.add(call.id);
    this.#write(call, flags);
  }

  flush(): void {
    this.#isFilling = false;
    this.link.flush();
  }

  remove(id: number): void {
    const { inLine } = this;
    if (this.#reporters.size > 0) this.#reporters.delete(id);
    if (inLine[0]?.id === id) return void inLine.shift();
    if (this.beside.delete(id)) return;
    const index = inLine.findIndex((call) => call.id === id);
    if (index >= 0) inLine.splice(index, 1);
  }

  markStarted(call: Call | undefined): void {
    call?.allocator?.segment.transitionToStarted(call.number, this.link.peer);
  }

  /** Does for the thread what one with shared memory does for itself. */
  setNesting(isNesting: boolean): void {
    const { scheduler } = this.#caller;
    if (isNesting) scheduler.enter(Group.Nesting, this.link.peer);
    else scheduler.leave(Group.Nesting, this.link.peer);
  }

  #onFrame(type: FrameType, id: number): void {
    if (type === Frame.Nesting) return this.setNesting(id === 1);
    if (type === Frame.AllReported) return void (this.#hasReportedAll = true);
    if (type === Frame.OpenWork) return void (this.hasOpenWork = id === 1);
    if (type === Frame.Full) return void (this.isFull = id === 1);
    const call = this.#caller.calls.get(id);
    if (type === Frame.Yielded || type === Frame.Returned) this.remove(id);
    if (call === undefined) return;
    if (type === Frame.Quick) this.#quickTargets.add(call.target);
    else if (type === Frame.Slow) this.#quickTargets.delete(call.target);
    else if (type === Frame.Preparing) this.preparing.add(call);
    else if (type === Frame.Returned) this.#onReturned(call);
    else {
      this.markStarted(call);
      if (type === Frame.Yielded) this.beside.add(id);
    }
  }

  #onReturned(call: Call): void {
    this.#isHalted = true;
    // An actor's thread returns a call that is still wanted only as it exits.
    if (this.#isEager && call.state === CallState.Pending) this.isAccepting = false;
    this.#caller.requeue(call);
  }

  #write({ allocator, number }: Call, flags: number): void {
    writeCallMessage(this.link, (allocator as SegmentAllocator).segment, number, flags);
  }

  /** A call with live arguments, a limit or something to move needs to know when it has started. */
  #isQuick({ target, extras }: Call): boolean {
    if (extras && (extras.session || extras.timer || extras.unlisten || extras.moved)) return false;
    return this.#quickTargets.has(target);
  }
}
