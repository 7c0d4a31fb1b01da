import { isContextInUse, runInContext, type Context } from '../context/flow.js';
import { kindNamed } from '../live/all-kinds.js';
import { isGenerator, iteratorOf } from '../live/iterable.js';
import type { LiveHost } from '../live/port.js';
import { Session } from '../live/session.js';
import { StreamSender } from '../live/stream-sender.js';
import { captureScope, wallClock } from '../platform/index.js';
import type { Callable } from '../target/callable.js';
import type { Modules } from '../target/modules.js';
import { isThenable } from '../task/thenable.js';
import type { Link } from '../transport/link.js';
import { getPump } from '../transport/pump.js';
import { CallFlag, Field, INTERNED_SHIFT, type CallSlots } from '../transport/segment.js';
import type { Decoder, Encoder, LiveReader } from '../wire/index.js';
import { Frame } from '../wire/messages.js';
import type { Client } from './client.js';

/** What a call uses of its thread. */
export const Use = {
  Nothing: 0,
  /** One of the `concurrency` slots: it waits for its module, or its promise is pending. */
  Slot: 1,
  /** A generator, which gives up its slot so that its reader can make other calls. */
  Stream: 2,
} as const;

export interface RunEvents {
  readonly threadIndex: number;
  readonly modules: Modules;
  onUse(from: number, to: number): void;
  /** Something changed outside a poll: a held call may be able to start, or the thread to leave. */
  onChange(): void;
  onCanceled(run: Run): void;
  /** `error` is what the call failed with, if it did. */
  onEnded(run: Run, error: unknown): void;
}

/** A call that this thread has claimed, from then until its outcome is sent. */
export class Run implements LiveHost, LiveReader {
  readonly client: Client;
  readonly id: number;
  session: Session | undefined = undefined;
  isCanceled = false;
  readonly #thread: RunEvents;
  readonly #segment: CallSlots;
  readonly #number: number;
  #use: number = Use.Nothing;
  #callable: Callable | undefined = undefined;
  #startedAt = 0;
  #isListed = false;
  #isLoading = false;
  #hasFetched = false;
  #hasEnded = false;

  constructor(thread: RunEvents, client: Client, segment: CallSlots, number: number) {
    this.#thread = thread;
    this.client = client;
    this.#segment = segment;
    this.#number = number;
    this.id = segment.field(number, Field.Id);
  }

  get link(): Link {
    return this.client.link;
  }

  /** Whether an earlier thread claimed the call and died. Valid until it starts. */
  get isRetried(): boolean {
    return (this.#segment.field(this.#number, Field.Flags) & CallFlag.Retried) !== 0;
  }

  /** The module that the call waits for, if it does. */
  get loadingModule(): string | undefined {
    return this.#isLoading && !this.#callable?.fn ? this.#callable?.target.module : undefined;
  }

  /** Starts the call, or ends it with the reason why it cannot start. Returns false if it must be tried again. */
  attempt(blocked: boolean): boolean {
    if (this.#hasEnded) return true;
    const segment = this.#segment;
    const number = this.#number;
    const flags = segment.field(number, Field.Flags);
    let context: Context | undefined;
    let args: unknown[];
    try {
      if (this.isCanceled) return this.#drop();
      this.#callable ??= this.client.internedValue(segment.field(number, Field.Target)) as Callable | undefined;
      if (this.#callable?.fn === undefined && !this.#resolve(blocked)) return this.hold();
      const items = flags < CallFlag.HasMoved ? undefined : this.#collectItems(flags);
      if (items === null) return this.hold();
      const input = this.open(items);
      if (flags & CallFlag.HasContext) context = input.value() as Context;
      args = input.args(this);
    } catch (error) {
      this.#end(true, error);
      return true;
    }
    if (!segment.transitionToStarted(number, this.#thread.threadIndex)) return this.#drop();
    if (flags & CallFlag.Timed) this.#startedAt = wallClock();
    if (this.session) for (const message of this.client.ahead.get(this.id) ?? []) this.session.deliver(message);
    if (context === undefined && !isContextInUse()) this.#invoke(args);
    // A scope of its own, so that not even `enterWith` reaches the next call.
    else captureScope().run(() => runInContext(context, () => this.#invoke(args)));
    return true;
  }

  /** Keeps a slot for a call that cannot start yet. */
  hold(): false {
    this.#setUse(Use.Slot);
    return false;
  }

  cancel(reason: unknown): void {
    this.isCanceled = true;
    this.#thread.onCanceled(this);
    this.session?.cancel(reason);
  }

  /** Ends a call that is not going to start. */
  fail(error: unknown): void {
    this.#end(true, error);
  }

  revive([name, state, index]: unknown[]): unknown {
    return this.#openSession().openOnThread(kindNamed(name), state, index);
  }

  sendLive(encoder: Encoder): void {
    this.client.link.send(Frame.Live, this.id, encoder);
  }

  poll(): void {
    // A nested call's caller can be on this same thread, and pass on an abort only once its own link has been read.
    if (this.client.nested) getPump().refresh();
    else this.client.poll();
  }

  requireReachable(): void {
    this.client.link.requireReachable(this.id);
  }

  protected open(items: unknown[] | undefined): Decoder {
    return this.#segment.open(this.#number, items);
  }

  #resolve(blocked: boolean): boolean {
    const callable = this.#callable;
    if (callable === undefined) return false;
    const { modules } = this.#thread;
    if (callable.resolve(modules, blocked)) return true;
    if (this.#isLoading) return false;
    this.#isLoading = true;
    void modules
      .load(callable.target.module as string)
      .catch((error: unknown) => this.#end(true, error))
      .then(() => this.#thread.onChange());
    return false;
  }

  /** Gives `null` while some have yet to arrive. */
  #collectItems(flags: number): unknown[] | null {
    const { client, id } = this;
    if (flags >> INTERNED_SHIFT > 0) {
      const items = Array.from(this.#segment.internedIds(this.#number), (internedValue) =>
        client.internedValue(internedValue),
      );
      return items.includes(undefined) ? null : items;
    }
    const moved = client.movedValues.get(id);
    if (moved === undefined && !this.#hasFetched) client.link.sendEmpty(Frame.Fetch, id);
    this.#hasFetched = true;
    client.movedValues.delete(id);
    return moved ?? null;
  }

  #invoke(args: unknown[]): void {
    const callable = this.#callable as Callable;
    if (this.session !== undefined) this.session.args = args;
    try {
      const result: unknown = (callable.fn as (...args: unknown[]) => unknown).apply(callable.receiver, args);
      if (!isThenable(result)) return this.#onReturn(result);
      callable.isAsync = true;
      this.#setUse(Use.Slot);
      Promise.resolve(result).then(
        (value) => this.#onReturn(value),
        (error: unknown) => this.#end(true, error),
      );
    } catch (error) {
      this.#end(true, error);
    }
  }

  #onReturn(result: unknown): void {
    if (!isGenerator(result)) return this.#end(false, result);
    let iterator: ReturnType<typeof iteratorOf>;
    try {
      iterator = iteratorOf(result);
    } catch (error) {
      return this.#end(true, error);
    }
    this.#setUse(Use.Stream);
    const { end } = this.#openSession().add((port) => ({
      end: new StreamSender(
        port,
        () => iterator,
        (failed, value) => this.#end(failed, value),
      ),
    }));
    this.client.link.sendEmpty(Frame.Stream, this.id);
    if (this.isCanceled) end.cancel();
  }

  /** The caller took the call back before it started, and waits for an outcome before it reuses the call's bytes. */
  #drop(): true {
    this.session?.close();
    this.session = undefined;
    this.#end(false, undefined);
    return true;
  }

  #end(failed: boolean, outcome: unknown): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    const { client, id, session } = this;
    const { link } = client;
    if (this.#startedAt !== 0) link.sendValue(Frame.Timing, id, [this.#startedAt, wallClock()]);
    if (session !== undefined) {
      session.finish();
      session.close();
      if (session.failure && !failed) [failed, outcome] = [true, session.failure.error];
    }
    client.pushed?.onEnding(id);
    if (failed) this.#sendFailure(outcome);
    else {
      try {
        link.sendValue(Frame.Result, id, outcome, 'result');
      } catch (error) {
        link.sendThrown(Frame.Error, id, error);
      }
    }
    if (client.movedValues.size > 0) client.movedValues.delete(id);
    if (this.#isListed) {
      client.runs.delete(id);
      this.#setUse(Use.Nothing);
    }
    this.#thread.onEnded(this, failed ? outcome : undefined);
  }

  #sendFailure(error: unknown): void {
    const { link } = this.client;
    const signal = this.session?.signalFor(error) ?? -1;
    if (signal < 0) link.sendThrown(Frame.Error, this.id, this.#callable ? this.#callable.explain(error) : error);
    else if (this.session?.ends[signal].signal?.reason === error) link.sendValue(Frame.CanceledBy, this.id, signal);
    else link.sendThrown(Frame.Canceled, this.id, error);
  }

  #openSession(): Session {
    this.#list();
    return (this.session ??= new Session(this));
  }

  #setUse(use: number): void {
    if (use === this.#use) return;
    if (use !== Use.Nothing) this.#list();
    const from = this.#use;
    this.#use = use;
    this.#thread.onUse(from, use);
  }

  /** Puts it in `client.runs`, where frames about it can find it. */
  #list(): void {
    this.#isListed = true;
    this.client.runs.set(this.id, this);
  }
}
