import type { Caller } from '../pool/caller.js';
import type { Supervisor, ThreadObserver } from '../pool/supervisor.js';
import type { ThreadHandle } from '../pool/thread-handle.js';
import { createLink, openLink } from '../transport/links.js';
import { Channel, Frame, type FrameType, type LinkEnd } from '../wire/messages.js';

/** The owner's part in nested calls: it links each thread that makes them to every other, and passes on who has ended. */
export class LinkBroker implements ThreadObserver {
  readonly #caller: Caller;
  readonly #supervisor: Supervisor;
  /** For each thread that makes nested calls, the threads that can run them. */
  readonly #servers = new Map<ThreadHandle, WeakSet<ThreadHandle>>();
  /** Those that have sent `Join`. The owner links each of them to every thread that starts later. */
  readonly #joined = new Set<ThreadHandle>();
  /** The thread whose own link is to go to the one being started. */
  #offering: ThreadHandle | undefined;

  constructor(caller: Caller, supervisor: Supervisor) {
    this.#caller = caller;
    this.#supervisor = supervisor;
  }

  onStarted(handle: ThreadHandle): void {
    handle.link.listen(Channel.Nested, (type, id, _input, items) => this.#onFrame(handle, type, id, items));
    for (const other of this.#joined) if (other !== this.#offering) this.#connect(other, handle);
  }

  onEnded(handle: ThreadHandle, gone: boolean): void {
    const { threadIndex } = handle;
    this.#joined.delete(handle);
    const madeCalls = gone && this.#servers.delete(handle);
    for (const { link } of this.#servers.keys()) {
      if (link !== handle.link) link.sendThrown(gone ? Frame.Gone : Frame.Ending, threadIndex, handle.explainEnd());
    }
    if (!madeCalls) return;
    const { scheduler, pump, settings } = this.#caller;
    for (const other of this.#supervisor.handles) {
      if (other === handle) continue;
      other.link.sendThrown(Frame.CallerGone, threadIndex, handle.explainEnd());
      if (!scheduler.orphanCall(other.threadIndex, threadIndex) || settings.grace === Infinity) continue;
      // Nobody is left to give up on that call, so its grace is timed here.
      pump.timers.start(settings.grace, () => {
        if (scheduler.hasOrphan(other.threadIndex)) this.#supervisor.dismiss(other);
      });
    }
  }

  #onFrame(handle: ThreadHandle, type: FrameType, id: number, items: unknown[] | undefined): void {
    if (!this.#servers.has(handle)) this.#servers.set(handle, new WeakSet());
    if (type === Frame.Offer) this.#place(handle, items?.[0] as LinkEnd);
    else if (type === Frame.Grow) this.#growFor(handle);
    else if (type === Frame.Overdue) this.#supervisor.dismiss(this.#supervisor.find(id));
    else this.#joined.add(handle);
    // Also after an offer, as starting one thread may have started more.
    if (this.#joined.has(handle)) for (const other of this.#unlinked(handle)) this.#connect(handle, other);
  }

  /** A thread runs its teardown's nested calls itself: one started for them would tear down in turn, without end. */
  #growFor(caller: ThreadHandle): void {
    if (!caller.isTearingDown) this.#supervisor.grow(this.#supervisor.size + 1);
  }

  /** Gives a link that `caller` made to a thread that has none from it, starting one if need be. */
  #place(caller: ThreadHandle, end: LinkEnd): void {
    if (this.#unlinked(caller).length === 0) {
      this.#offering = caller;
      this.#growFor(caller);
      this.#offering = undefined;
    }
    const [thread] = this.#unlinked(caller);
    caller.link.sendEmpty(Frame.Placed, thread?.threadIndex ?? 0);
    if (thread) this.#introduce(caller, thread, end);
    // A port with unread messages outlives the closing of its other end.
    else openLink(end).close();
  }

  #unlinked(caller: ThreadHandle): ThreadHandle[] {
    return this.#supervisor.handles.filter((other) => other !== caller && !this.#servers.get(caller)?.has(other));
  }

  #connect(caller: ThreadHandle, thread: ThreadHandle): void {
    const [callerEnd, threadEnd] = createLink(caller.threadIndex, thread.threadIndex);
    caller.link.sendItems(Frame.Connect, thread.threadIndex, [callerEnd], [callerEnd.port]);
    this.#introduce(caller, thread, threadEnd);
  }

  #introduce(caller: ThreadHandle, thread: ThreadHandle, end: LinkEnd): void {
    this.#servers.get(caller)?.add(thread);
    thread.link.sendItems(Frame.Serve, caller.threadIndex, [end], [end.port]);
  }
}
