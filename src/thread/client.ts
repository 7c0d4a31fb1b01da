import { readLiveMessage, type LiveMessage } from '../live/session.js';
import { Callable } from '../target/callable.js';
import type { Link } from '../transport/link.js';
import { openLink } from '../transport/links.js';
import type { MessageLink } from '../transport/message-link.js';
import { PinnedReader } from '../transport/pinned-reader.js';
import { QueueReader, type CallSource } from '../transport/queue-reader.js';
import { Segment, type CallSlots } from '../transport/segment.js';
import { retainConstant, type Decoder } from '../wire/index.js';
import { Channel, Frame, type FrameType, type LinkEnd, type Target } from '../wire/messages.js';
import { readThrown } from '../wire/thrown-value.js';
import { PushedCalls } from './pushed-calls.js';
import type { Run } from './run.js';

/** Takes on a call that its caller has claimed on this thread's behalf. */
export type OnAssigned = (client: Client, segment: CallSlots, number: number) => void;

/** A caller, as a thread sees it: the pool's owner, or another thread that makes calls. */
export class Client {
  readonly link: Link;
  /** Whether it is any caller but the owner. */
  readonly nested: boolean;
  queue: CallSource;
  /** The same as `queue`, if the caller pushes its calls by message. */
  readonly pushed: PushedCalls | undefined;
  /** By id: a `Callable`, or a value that only a port can carry. */
  readonly interned = new Map<number, unknown>();
  /** Calls that can hear from the caller. A plain synchronous call is never here. */
  readonly runs = new Map<number, Run>();
  /** What was moved here, and the live messages that came, for calls that have not started. Both are by call id. */
  readonly movedValues = new Map<number, unknown[]>();
  readonly ahead = new Map<number, LiveMessage[]>();
  readonly #onAssigned: OnAssigned;
  /** The same as `queue`, once the caller has pinned calls to this thread. */
  #both: PinnedReader | undefined;

  constructor(end: LinkEnd, nested: boolean, onAssigned: OnAssigned) {
    const link = (this.link = openLink(end));
    this.nested = nested;
    this.#onAssigned = onAssigned;
    if (link.carriesCalls) {
      this.queue = this.pushed = new PushedCalls(link as MessageLink, (message) => onAssigned(this, message, 0));
    } else {
      const shared = (this.queue = new QueueReader());
      link.listen(Channel.Delivery, (_type, isPinned, _input, buffers) => {
        const reader = isPinned ? (this.queue = this.#both ??= new PinnedReader(shared)).pinned : shared;
        for (const buffer of buffers as SharedArrayBuffer[]) reader.add(new Segment(buffer));
      });
    }
    link.listen(Channel.Interned, (type, id, input, items) => {
      if (items) retainConstant(items[0]);
      if (type === Frame.Intern) this.interned.set(id, items ? items[0] : new Callable(input.value() as Target));
      else if (this.interned.delete(id)) this.pushed?.forgetTarget(id);
    });
    link.listen(Channel.Call, (type, id, input, items) => this.#onCallFrame(type, id, input, items));
  }

  get pinnedPosition(): number {
    return this.#both?.pinned.position ?? 0;
  }

  poll(): boolean {
    return this.link.receive();
  }

  /** A value is interned before the call that needs it is queued, but that frame may not have been read yet. */
  internedValue(id: number): unknown {
    return this.interned.get(id) ?? (this.poll(), this.interned.get(id));
  }

  /** As the thread exits: gives back the calls that have not started, and what was moved here for them. */
  onExit(): void {
    for (const [id, items] of this.movedValues) {
      const buffers = items.filter((item) => item instanceof ArrayBuffer);
      try {
        this.link.sendItems(Frame.Moved, id, items, buffers);
      } catch {
        // It holds a port or a stream, so its call faults with the thread.
      }
    }
    this.pushed?.onExit();
  }

  #onCallFrame(type: FrameType, id: number, input: Decoder, items: unknown[] | undefined): void {
    switch (type) {
      case Frame.Live:
        return this.runs.get(id)?.session?.deliver(readLiveMessage(input));
      case Frame.Ahead:
        return this.#onAhead(id, readLiveMessage(input));
      case Frame.Moved:
        return void this.movedValues.set(id, items as unknown[]);
      case Frame.Forget:
        this.movedValues.delete(id);
        return void this.ahead.delete(id);
      case Frame.Cancel:
        this.pushed?.onCanceled(id);
        return this.runs.get(id)?.cancel(readThrown(input));
      case Frame.Assign: {
        const [buffer, number] = items as [SharedArrayBuffer, number];
        return this.#onAssigned(this, new Segment(buffer), number);
      }
    }
  }

  #onAhead(id: number, message: LiveMessage): void {
    const session = this.runs.get(id)?.session;
    if (session) session.deliver(message);
    else this.ahead.set(id, [...(this.ahead.get(id) ?? []), message]);
  }
}
