import type { Dispatcher } from '../pool/dispatcher.js';
import { Post, writeCallMessage } from '../transport/call-message.js';
import type { Link } from '../transport/link.js';
import type { MessageLink, Tap } from '../transport/message-link.js';
import { QueueReader } from '../transport/queue-reader.js';
import type { Segment } from '../transport/segment.js';
import { Frame, type FrameType } from '../wire/messages.js';

/** Without shared memory: sends each call to the shard's thread at once, as there is no other that it could go to. */
export class Forwarder implements Tap {
  readonly #dispatcher: Dispatcher;
  readonly #reader = new QueueReader();
  /** A segment is announced again for each new thread. */
  readonly #announced = new WeakSet<Segment>();
  #link: MessageLink | undefined;
  #threadIndex = 0;

  constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
  }

  announce(segments: readonly Segment[]): void {
    for (const segment of segments) {
      if (!this.#announced.has(segment)) this.#reader.add(segment);
      this.#announced.add(segment);
    }
  }

  connect(link: Link): void {
    this.#link = link as MessageLink;
    this.#link.tap = this;
    this.#threadIndex = link.peer;
    this.flush();
  }

  disconnect(): void {
    this.#link = undefined;
  }

  flush(): void {
    const [link, reader] = [this.#link, this.#reader];
    if (link === undefined) return;
    while (reader.peek()) {
      const { segment, number } = reader;
      reader.claim(link.peer);
      writeCallMessage(link, segment, number, Post.Registered);
    }
    link.flush();
  }

  onReceive(type: FrameType, id: number): boolean {
    if (type !== Frame.Started && type !== Frame.Returned) return false;
    const call = this.#dispatcher.calls.get(id);
    if (type === Frame.Started) call?.allocator?.segment.transitionToStarted(call.number, this.#threadIndex);
    // Any other call is returned by a thread that is ending, and is queued again when that has gone.
    else if (call?.extras?.isCanceled) call.end('canceled', undefined);
    return true;
  }
}
