import { Post, writeCallMessage } from '../transport/call-message.js';
import type { MessageLink, Tap } from '../transport/message-link.js';
import type { Segment } from '../transport/segment.js';
import { Frame, isOutcome, type FrameType } from '../wire/messages.js';
import type { Call } from './call.js';

/** The most quick calls that a thread is sent before it has answered the first. */
const DEPTH = 64;

/** Without shared memory: what the courier knows of one thread. */
export class InFlightWindow implements Tap {
  readonly link: MessageLink;
  /** Calls that occupy the thread or wait on it, oldest first. Only the first can have started. */
  readonly sent: Call[] = [];
  /** Calls that await something there, and generators. */
  readonly yielded = new Set<number>();
  readonly #quickTargets = new Set<number>();
  readonly #onReturned: (call: Call) => void;
  /** Whether the first of `sent` starts without saying so. */
  #isQuiet = false;
  /** Whether this message is topping up `sent`. That waits until half is gone, so that one message carries many. */
  #isFilling = false;
  /** Once the thread has returned a call it returns all that go ahead, until it is sent one as an idle thread. */
  #isHalted = false;
  #hasLastWords = false;

  constructor(link: MessageLink, onReturned: (call: Call) => void) {
    this.link = link;
    this.#onReturned = onReturned;
    link.tap = this;
  }

  /** The call that has most likely started, though the thread has not said so. */
  get presumedStarted(): Call | undefined {
    return this.#isQuiet && !this.#hasLastWords ? this.sent[0] : undefined;
  }

  /** Whether `call` may be sent now, to wait behind the calls that the thread has. */
  takesAhead(call: Call): boolean {
    const { sent } = this;
    const isShort = sent.length < (this.#isFilling ? DEPTH : DEPTH / 2);
    if (!isShort || !this.#isQuiet || this.#isHalted) return false;
    return this.#isQuick(call) && this.#isQuick(sent[0]) && !sent[0].extras?.isCanceled;
  }

  /** The call goes with the next `flush`. */
  add(call: Call, segment: Segment, number: number): void {
    const isAhead = this.sent.push(call) > 1;
    if (!isAhead) this.#isQuiet = this.#isQuick(call);
    this.#isHalted &&= isAhead;
    this.#isFilling = true;
    writeCallMessage(this.link, segment, number, isAhead ? Post.Ahead : this.#isQuiet ? Post.Quick : Post.Registered);
  }

  flush(): void {
    this.#isFilling = false;
    this.link.flush();
  }

  onReceive(type: FrameType, id: number): boolean {
    if (isOutcome(type)) {
      if (!this.#take(id)) this.yielded.delete(id);
      return false;
    }
    switch (type) {
      case Frame.Started:
        this.markStarted(this.sent.find((call) => call.id === id));
        return true;
      case Frame.Yielded:
        this.markStarted(this.#take(id));
        this.yielded.add(id);
        return true;
      case Frame.Returned:
        this.#isHalted = true;
        this.#onReturned(this.#take(id) as Call);
        return true;
      case Frame.Quick:
        this.#quickTargets.add(id);
        return true;
      case Frame.Slow:
        this.#quickTargets.delete(id);
        return true;
      case Frame.Stream:
        this.markStarted(this.sent.find((call) => call.id === id));
        return false;
    }
    this.#hasLastWords ||= type === Frame.Exiting;
    return false;
  }

  onSend(type: FrameType, id: number): void {
    if (type === Frame.Unintern) this.#quickTargets.delete(id);
  }

  markStarted(call: Call | undefined): void {
    call?.allocator?.segment.transitionToStarted(call.number, this.link.peer);
  }

  /** A call with live arguments, a limit or a parcel needs to know when it has started. */
  #isQuick({ target, extras }: Call): boolean {
    if (extras && (extras.session || extras.timer || extras.unlisten || extras.moved)) return false;
    return this.#quickTargets.has(target.id);
  }

  #take(id: number): Call | undefined {
    const { sent } = this;
    if (sent.length > 0 && sent[0].id === id) return sent.shift();
    const index = sent.findIndex((call) => call.id === id);
    return index < 0 ? undefined : sent.splice(index, 1)[0];
  }
}
