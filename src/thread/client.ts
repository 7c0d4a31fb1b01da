import { readLiveMessage, type LiveMessage } from '../live/session.js';
import { Callable } from '../target/callable.js';
import type { FrameHandler, Link } from '../transport/link.js';
import { openLink } from '../transport/links.js';
import { MessageLink } from '../transport/message-link.js';
import { QueueReader } from '../transport/queue-reader.js';
import { Segment } from '../transport/segment.js';
import type { Decoder } from '../wire/index.js';
import { readThrown } from '../wire/thrown-value.js';
import { Frame, type FrameType, type LinkEnd, type Target } from '../wire/messages.js';
import { PushedCalls } from './pushed-calls.js';
import type { Run } from './run.js';

export interface ClientEvents {
  onAssigned(client: Client, segment: Segment, number: number): void;
  /** A frame about the thread rather than a call. Only the owner sends them. */
  onControl(type: FrameType, id: number, items: unknown[] | undefined, value: () => unknown): void;
}

/** A caller, as a thread sees it: the pool's owner, or a pool thread that makes nested calls. */
export class Client implements FrameHandler {
  readonly link: Link;
  readonly nested: boolean;
  readonly queue: QueueReader;
  /** A `Callable`, or a value that only a port can carry. */
  readonly interned = new Map<number, unknown>();
  /** Calls that can hear from the caller. A plain synchronous call is never here. */
  readonly runs = new Map<number, Run>();
  readonly movedValues = new Map<number, unknown[]>();
  readonly ahead = new Map<number, LiveMessage[]>();
  readonly #events: ClientEvents;

  constructor(end: LinkEnd, nested: boolean, events: ClientEvents) {
    this.link = openLink(end);
    this.queue = this.link instanceof MessageLink ? new PushedCalls(this.link) : new QueueReader();
    this.nested = nested;
    this.#events = events;
  }

  poll(): boolean {
    return this.link.receive(this);
  }

  /** A share is sent before the call that needs it, but may not have been read yet. */
  internedValue(id: number): unknown {
    return this.interned.get(id) ?? (this.poll(), this.interned.get(id));
  }

  onFrame(type: FrameType, id: number, input: Decoder, items: unknown[] | undefined): void {
    switch (type) {
      case Frame.Live:
        return this.runs.get(id)?.session?.deliver(readLiveMessage(input));
      case Frame.Ahead:
        return this.#onAhead(id, readLiveMessage(input));
      case Frame.Forget:
        return void this.ahead.delete(id);
      case Frame.Cancel:
        return this.runs.get(id)?.cancel(readThrown(input));
      case Frame.Segment:
        return items?.forEach((buffer) => this.queue.add(new Segment(buffer as SharedArrayBuffer)));
      case Frame.Interned:
        return void this.interned.set(id, items ? items[0] : new Callable(input.value() as Target));
      case Frame.Unintern:
        return void this.interned.delete(id);
      case Frame.Moved:
        return void (this.runs.has(id) && this.movedValues.set(id, items as unknown[]));
      case Frame.Assign: {
        const [buffer, number, moved] = items as [SharedArrayBuffer, number, unknown[]?];
        if (moved) this.movedValues.set(id, moved);
        return this.#events.onAssigned(this, new Segment(buffer), number);
      }
      default:
        return this.#events.onControl(type, id, items, () => readThrown(input));
    }
  }

  /** As the thread exits: gives back what was moved here for calls that have not started. */
  returnMovedValues(): void {
    for (const [id, items] of this.movedValues) {
      try {
        this.link.sendItems(
          Frame.Moved,
          id,
          items,
          items.filter((item) => item instanceof ArrayBuffer),
        );
      } catch {
        // It holds a port or a stream, so its call faults with the thread.
      }
    }
  }

  #onAhead(id: number, message: LiveMessage): void {
    const session = this.runs.get(id)?.session;
    if (session) session.deliver(message);
    else this.ahead.set(id, [...(this.ahead.get(id) ?? []), message]);
  }
}
