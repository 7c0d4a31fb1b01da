import { countOpenWork, now } from '../platform/index.js';
import { CallMessage } from '../transport/call-message.js';
import type { Batch, MessageLink } from '../transport/message-link.js';
import type { CallSource } from '../transport/queue-reader.js';
import { CallFlag, Field } from '../transport/segment.js';
import { Channel, Frame } from '../wire/messages.js';

/** A target is quick once this many of its calls in a row have taken `QUICK_MS` on average. */
const TRIAL_CALLS = 32;
const QUICK_MS = 0.1;
/** One call this long ends that. It is above the coarsest clock that browsers have. */
const SLOW_MS = 2;
/** Arguments of this size may take long enough to decode for the caller to wonder what holds the thread. */
const LARGE_BYTES = 1 << 20;

interface Pace {
  isQuick: boolean;
  calls: number;
  ms: number;
}

/** Without shared memory: the calls that a caller has pushed to this thread. See transport/README.md. */
export class PushedCalls implements CallSource {
  segment!: CallMessage;
  readonly number = 0;
  readonly priority = 0;
  readonly position = 0;
  readonly #link: MessageLink;
  #messages: CallMessage[] = [];
  /** The claimed call that the caller takes to be occupying this thread. */
  #current: CallMessage | undefined;
  #startedAt = 0;
  /** By the id of the target. */
  readonly #paces = new Map<number, Pace>();
  /** Set after a slow call, until the caller has heard of it: calls that it sent ahead meanwhile go back. */
  #returnsAhead = false;
  #isFull = false;
  #isClosed = false;
  /** The timers and I/O that the thread had before its first call, and whether the caller has been told of more. */
  #openWorkAtStart: number | undefined;
  #hasOpenWork = false;
  /** How many calls have ended since they were last counted. */
  #uncounted = 0;
  /** Whether nested calls made from this thread are pending, and what the caller was last told of that. */
  #isNesting = false;
  #isSeenNesting = false;
  readonly #knownTargets = new Set<number>();

  /** `onAssigned` gets the calls that are to start whether or not the thread has room. */
  constructor(link: MessageLink, onAssigned: (message: CallMessage) => void) {
    this.#link = link;
    link.listen(Channel.Delivery, (_type, id, input) => {
      const message = new CallMessage(id, input as Batch, this.#onStart);
      if (message.flags & CallFlag.Assigned) {
        this.#returnQuietCalls();
        return onAssigned(message);
      }
      this.#returnsAhead &&= (message.flags & CallFlag.Ahead) !== 0;
      if (this.#returnsAhead || this.#isFull || this.#isClosed) link.sendEmpty(Frame.Returned, id);
      else this.#messages.push(message);
    });
  }

  /** Asked only when the thread has room for a call. */
  peek(): boolean {
    if (this.#isFull) this.#link.sendEmpty(Frame.Full, 0);
    this.#isFull = false;
    const current = this.#current;
    if (current !== undefined) {
      if (!current.hasStarted) return false;
      // It awaits something, and has left the thread free.
      this.#time(current, Infinity);
      this.#link.sendEmpty(Frame.Yielded, current.id);
    }
    if (this.#messages.length === 0) return false;
    this.segment = this.#messages[0];
    return true;
  }

  claim(): boolean {
    const message = (this.#current = this.#messages.shift() as CallMessage);
    this.#openWorkAtStart ??= countOpenWork(false);
    if ((message.flags & CallFlag.Quick) === 0) this.#reportIfSlowToStart(message);
    this.#startedAt = now();
    return true;
  }

  hasAtLeast(): boolean {
    return true;
  }

  /** The claimed call may wait long to start, and the caller sends the next regardless. */
  setAside(): void {
    // Nor has it a choice of threads, for which it would need to know of open work.
    this.#openWorkAtStart = Infinity;
    this.#current = undefined;
  }

  /** Comes just before a call's outcome is sent. */
  onEnding(id: number): void {
    this.#reportNesting();
    const pace = id === this.#current?.id ? this.#time(this.#current, now() - this.#startedAt) : undefined;
    // Counting costs as much as a quick call, and more with each timer that there is.
    if ((pace?.isQuick || this.#hasOpenWork) && ++this.#uncounted < TRIAL_CALLS) return;
    if (this.#openWorkAtStart === Infinity) return;
    this.#uncounted = 0;
    const hasOpenWork = countOpenWork(false) > (this.#openWorkAtStart ?? Infinity);
    if (hasOpenWork !== this.#hasOpenWork) this.#link.write(Frame.OpenWork, Number(hasOpenWork));
    this.#hasOpenWork = hasOpenWork;
  }

  /** While one of the caller's calls is running the pool is busy anyway, so the news can wait for that call's end. */
  onNesting(isNesting: boolean, hasAsyncCalls: boolean): void {
    this.#isNesting = isNesting;
    if (isNesting && (hasAsyncCalls || this.#current !== undefined)) return;
    if (this.#reportNesting()) this.#link.flush();
  }

  /** Every slot is taken. If the caller believed otherwise, as after slots are cut for recycling, its calls go back. */
  onFull(): void {
    if (this.#current !== undefined || this.#messages.length === 0) return;
    this.#isFull = true;
    this.#link.write(Frame.Full, 1);
    this.#giveBack(() => true);
    this.#link.flush();
  }

  onCanceled(id: number): void {
    this.#giveBack((message) => message.id === id);
    this.#link.flush();
  }

  forgetTarget(id: number): void {
    this.#paces.delete(id);
    this.#knownTargets.delete(id);
  }

  /** Returns the calls that have not been claimed, and any that come later. */
  close(): void {
    this.#isClosed = true;
    this.#giveBack(() => true);
    this.#link.flush();
  }

  onExit(): void {
    if (this.#current?.hasStarted) this.#link.write(Frame.Started, this.#current.id);
    this.#link.write(Frame.AllReported, 0);
    this.close();
  }

  readonly #onStart = (message: CallMessage): void => {
    if (message.flags & CallFlag.Quick) return;
    this.#link.sendEmpty(Frame.Started, message.id);
    // Waking the caller may have cost this thread its core, which is no fault of the call's.
    this.#startedAt = now();
  };

  #reportNesting(): boolean {
    if (this.#isNesting === this.#isSeenNesting) return false;
    this.#isSeenNesting = this.#isNesting;
    this.#link.write(Frame.Nesting, Number(this.#isNesting));
    return true;
  }

  #reportIfSlowToStart(message: CallMessage): void {
    const target = message.field(0, Field.Target);
    const isUsual = !(message.flags & CallFlag.Retried) && message.field(0, Field.Length) < LARGE_BYTES;
    if (isUsual && this.#knownTargets.has(target)) return;
    this.#knownTargets.add(target);
    this.#link.sendEmpty(Frame.Preparing, message.id);
  }

  /** What this writes goes out ahead of the call's outcome, in the same message. */
  #time(message: CallMessage, ms: number): Pace {
    this.#current = undefined;
    const target = message.field(0, Field.Target);
    let pace = this.#paces.get(target);
    if (pace === undefined) this.#paces.set(target, (pace = { isQuick: false, calls: 0, ms: 0 }));
    pace.ms += ms;
    if (ms > SLOW_MS) {
      this.#returnsAhead = true;
      this.#giveBack(() => true);
    } else if (++pace.calls < TRIAL_CALLS) return pace;
    const isQuick = ms <= SLOW_MS && pace.ms <= TRIAL_CALLS * QUICK_MS;
    if (isQuick !== pace.isQuick) this.#link.write(isQuick ? Frame.Quick : Frame.Slow, message.id);
    pace.isQuick = isQuick;
    pace.calls = pace.ms = 0;
    return pace;
  }

  /** Another call is about to pass those in line. Should it end the thread, the caller must not take one for started. */
  #returnQuietCalls(): void {
    if (!this.#messages.some((message) => message.flags & CallFlag.Quick)) return;
    this.#returnsAhead = true;
    this.#giveBack(() => true);
    this.#link.flush();
  }

  #giveBack(matches: (message: CallMessage) => boolean): void {
    for (const message of this.#messages) if (matches(message)) this.#link.write(Frame.Returned, message.id);
    this.#messages = this.#messages.filter((message) => !matches(message));
  }
}
