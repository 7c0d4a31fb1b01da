import { now } from '../platform/index.js';
import { CallMessage, Post } from '../transport/call-message.js';
import type { Batch, MessageLink, Tap } from '../transport/message-link.js';
import { QueueReader } from '../transport/queue-reader.js';
import { Field, type Segment } from '../transport/segment.js';
import { Frame, isOutcome, type FrameType } from '../wire/messages.js';

/** A target is quick once this many of its calls in a row have taken `QUICK_MS` on average. */
const TRIAL_CALLS = 32;
const QUICK_MS = 0.1;
/** One call this long ends that. It is above the coarsest clock that browsers have. */
const SLOW_MS = 2;

interface Pace {
  isQuick: boolean;
  calls: number;
  ms: number;
}

/** Without shared memory: the calls that the owner's courier has sent this thread. See transport/README.md. */
export class PushedCalls extends QueueReader implements Tap {
  readonly #link: MessageLink;
  #messages: CallMessage[] = [];
  /** The claimed call that the owner takes to be occupying this thread. */
  #current: CallMessage | undefined;
  #startedAt = 0;
  readonly #paces = new Map<number, Pace>();
  /** After a slow call, until the owner has heard of it: what was sent ahead goes back. */
  #isWary = false;
  #isClosed = false;

  constructor(link: MessageLink) {
    super();
    this.#link = link;
    link.tap = this;
  }

  /** Asked only when the thread has room for a call. */
  override peek(): boolean {
    const current = this.#current;
    if (current !== undefined) {
      if (!current.hasStarted) return false;
      // It awaits something, and has left the thread free.
      this.#time(current, Infinity);
      this.#link.sendEmpty(Frame.Yielded, current.id);
    }
    if (this.#messages.length === 0) return false;
    this.segment = this.#messages[0] as unknown as Segment;
    return true;
  }

  override claim(): boolean {
    this.#current = this.#messages.shift();
    this.#startedAt = now();
    return true;
  }

  /** The claimed call may wait long to start, and the owner sends the next regardless. */
  setAside(): void {
    this.#current = undefined;
  }

  onReceive(type: FrameType, id: number, input: Batch): boolean {
    if (type === Frame.CallMessage) {
      const message = new CallMessage(id, input, this.#onStart);
      this.#isWary &&= message.post === Post.Ahead;
      if (this.#isWary || this.#isClosed) this.#link.sendEmpty(Frame.Returned, id);
      else this.#messages.push(message);
      return true;
    }
    if (type === Frame.Unintern) this.#paces.delete(id);
    else if (type === Frame.Cancel) this.#giveBack((message) => message.id === id);
    else if (type === Frame.Retire) this.#close();
    this.#link.flush();
    return false;
  }

  onSend(type: FrameType, id: number): void {
    const current = this.#current;
    if (isOutcome(type) && id === current?.id) this.#time(current, now() - this.#startedAt);
    else if (type === Frame.Spent) this.#close();
    else if (type === Frame.Exiting) {
      if (current?.hasStarted) this.#link.write(Frame.Started, current.id);
      this.#close();
    }
  }

  readonly #onStart = (message: CallMessage): void => {
    if (message.post !== Post.Registered) return;
    this.#link.sendEmpty(Frame.Started, message.id);
    // Waking the owner may have cost this thread its core, which is no fault of the call's.
    this.#startedAt = now();
  };

  /** What this writes goes out ahead of the call's outcome, in the same message. */
  #time(message: CallMessage, ms: number): void {
    this.#current = undefined;
    const target = message.field(0, Field.Target);
    let pace = this.#paces.get(target);
    if (pace === undefined) this.#paces.set(target, (pace = { isQuick: false, calls: 0, ms: 0 }));
    pace.ms += ms;
    if (ms > SLOW_MS) {
      this.#isWary = true;
      this.#giveBack(() => true);
    } else if (++pace.calls < TRIAL_CALLS) return;
    const isQuick = ms <= SLOW_MS && pace.ms <= TRIAL_CALLS * QUICK_MS;
    if (isQuick !== pace.isQuick) this.#link.write(isQuick ? Frame.Quick : Frame.Slow, target);
    pace.isQuick = isQuick;
    pace.calls = pace.ms = 0;
  }

  #close(): void {
    this.#isClosed = true;
    this.#giveBack(() => true);
  }

  #giveBack(matches: (message: CallMessage) => boolean): void {
    for (const message of this.#messages) if (matches(message)) this.#link.write(Frame.Returned, message.id);
    this.#messages = this.#messages.filter((message) => !matches(message));
  }
}
