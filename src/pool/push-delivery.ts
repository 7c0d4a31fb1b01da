import type { MessageLink } from '../transport/message-link.js';
import { QueueReader } from '../transport/queue-reader.js';
import { holderOf, takeBack } from '../transport/queue-writer.js';
import { Field, type Segment } from '../transport/segment.js';
import type { Call } from './call.js';
import { InFlightWindow } from './in-flight-window.js';
import { Stage, type ThreadHandle } from './thread-handle.js';
import { OwnerDispatcher } from './owner-dispatcher.js';

/**
 * A pool's owner where there is no shared memory. The queue stays on this thread, and the courier claims each call for
 * a thread that has room and sends it there. See transport/README.md.
 */
export class PushDelivery extends OwnerDispatcher {
  // The base class's constructor may start threads, but nothing that it calls comes here.
  readonly #reader = new QueueReader();
  /** A segment is announced again for each new thread. */
  readonly #announced = new WeakSet<Segment>();

  override poll(): boolean {
    const any = super.poll();
    this.#deliver(true);
    return any;
  }

  override hasStarted(call: Call): boolean {
    return super.hasStarted(call) || this.#windowTo(holderOf(call))?.presumedStarted === call;
  }

  /** A canceled call that only waits behind another is no reason to end that one's thread. */
  override onOverdue(threadIndex: number): void {
    const window = this.#windowTo(threadIndex) as InFlightWindow;
    const running = [window.sent[0], ...[...window.yielded].map((id) => this.calls.get(id))];
    if (running.some((call) => call?.extras?.isCanceled)) super.onOverdue(threadIndex);
  }

  override recover(threadIndex: number, error: () => unknown, gone: boolean): void {
    this.poll();
    const window = gone ? this.#windowTo(threadIndex) : undefined;
    window?.markStarted(window.presumedStarted);
    super.recover(threadIndex, error, gone);
  }

  protected override announce(segments: readonly Segment[]): void {
    for (const segment of segments) {
      if (this.#announced.has(segment)) continue;
      this.#announced.add(segment);
      this.#reader.add(segment);
    }
  }

  /** An idle thread gets the call now. Calls that go ahead wait for the next poll, to share a message. */
  protected override onQueued(): void {
    super.onQueued();
    this.#deliver(false);
  }

  /** A thread asks for a call's parcel once it has the call. */
  protected override idleLink(): undefined {
    return undefined;
  }

  #deliver(mayGoAhead: boolean): void {
    const reader = this.#reader;
    let hasSent = false;
    while (!this.scheduler.paused && reader.peek()) {
      const { segment, number } = reader;
      const call = this.calls.get(segment.field(number, Field.Id)) as Call;
      const window = this.#choose(call, mayGoAhead);
      if (window === undefined) break;
      reader.claim(window.link.peer);
      window.add(call, segment, number);
      hasSent = true;
    }
    if (hasSent) for (const handle of this.supervisor.handles) this.#windowOf(handle).flush();
  }

  /** The thread with least to do, among those that take the call. */
  #choose(call: Call, mayGoAhead: boolean): InFlightWindow | undefined {
    let best: InFlightWindow | undefined;
    for (const handle of this.supervisor.handles) {
      if (handle.stage !== Stage.Serving) continue;
      const window = this.#windowOf(handle);
      if (window.sent.length > 0 && !(mayGoAhead && window.takesAhead(call))) continue;
      if (!best || (window.sent.length - best.sent.length || window.yielded.size - best.yielded.size) < 0)
        best = window;
    }
    return best;
  }

  #windowOf(handle: ThreadHandle): InFlightWindow {
    const link = handle.link as MessageLink;
    return (link.tap as InFlightWindow | undefined) ?? new InFlightWindow(link, (call) => this.#onReturned(call));
  }

  #windowTo(threadIndex: number): InFlightWindow | undefined {
    return (this.linkTo(threadIndex) as MessageLink | undefined)?.tap as InFlightWindow | undefined;
  }

  /** The thread has not started the call, and will not. */
  #onReturned(call: Call): void {
    if (!this.calls.has(call)) return;
    if (call.extras?.isCanceled) return call.end('canceled', undefined);
    takeBack(call);
    this.queue.requeue(call);
    super.onQueued();
  }
}
