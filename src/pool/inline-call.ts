import { captureContext, runInContext } from '../context/flow.js';
import { EarlyReader } from '../live/early-reader.js';
import { holdErrors, isGenerator, iterableKind, iteratorOf } from '../live/iterable.js';
import { liveKindOf } from '../live/session.js';
import { signalKind } from '../live/signal.js';
import { captureScope } from '../platform/index.js';
import type { Callable } from '../target/callable.js';
import { isCancellation, timeoutError } from '../task/abort.js';
import { awaitAbort } from '../task/signal.js';
import { NEEDS_EVENT_LOOP, Task, type Work } from '../task/task.js';
import { isThenable } from '../task/thenable.js';
import { getPump } from '../transport/pump.js';
import { cloneArgs, cloneThrown, cloneValue } from '../wire/index.js';
import type { CallOptions } from './executor.js';
import { InlineStream } from './inline-stream.js';

/** A call on the calling thread. Values are copied as a pool would, so that what works here works there. */
export class InlineCall implements Work {
  readonly task = new Task<unknown>(this);
  readonly callable: Callable;
  readonly #hurry: () => void;
  readonly #scope = captureScope();
  readonly #context = captureContext();
  /** One for each signal argument: giving up on the call must abort what the function got, not the caller's own. */
  readonly #controllers: AbortController[] = [];
  readonly #cleanups: (() => void)[] = [];
  #args: unknown[] = [];
  #hasStarted = false;
  #stream: InlineStream | undefined;
  readonly #inContext = <R>(fn: () => R): R => this.#scope.run(() => runInContext(this.#context, fn));

  /** `hurry` tries to start the call without the event loop. */
  constructor(callable: Callable, hurry: () => void) {
    this.callable = callable;
    this.#hurry = hurry;
    this.task.onStopped(() => this.#cleanups.forEach((cleanup) => cleanup()));
  }

  /** Throws if an argument could not cross to a thread. */
  accept(args: unknown[], { signal, timeout = Infinity }: CallOptions = {}): void {
    if (signal?.aborted) return void this.task.cancel(signal.reason);
    const live: object[] = [];
    const claim = (value: object, holder?: unknown): unknown[] | undefined => {
      const kind = liveKindOf(value, args, holder);
      if (kind === signalKind) return [live.push(this.#follow(value as AbortSignal)) - 1];
      return kind && [live.push(kind === iterableKind ? this.#keep(value as AsyncIterable<unknown>) : value) - 1];
    };
    this.#args = cloneArgs(args, { claim }, { revive: ([index]) => live[index as number] });
    if (signal) this.#cleanups.push(awaitAbort(signal, () => this.task.cancel(signal.reason)));
    if (timeout === Infinity) return;
    const { timers } = getPump();
    const timer = timers.start(timeout, () => this.task.cancel(timeoutError(timeout)), true);
    this.#cleanups.push(() => timers.cancel(timer));
  }

  start(): void {
    if (this.task.state !== undefined) return;
    this.#hasStarted = true;
    this.task.stopLater();
    const { fn, receiver } = this.callable;
    try {
      const result = this.#inContext(() => fn?.apply(receiver, this.#args));
      if (!isThenable(result)) return this.#succeed(result);
      Promise.resolve(result)
        .then((value) => this.#succeed(value))
        .catch((error: unknown) => this.#fail(error));
    } catch (error) {
      this.#fail(error);
    }
  }

  hasStarted(): boolean {
    return this.#hasStarted;
  }

  onPoll(): void {
    if (!this.#hasStarted) this.#hurry();
  }

  deadlockReason(): string | undefined {
    this.onPoll();
    return this.task.state === undefined ? NEEDS_EVENT_LOOP : undefined;
  }

  cancel(reason: unknown): void {
    for (const controller of this.#controllers) controller.abort(reason);
    this.#stream?.cancel(reason);
  }

  #follow(signal: AbortSignal): AbortSignal {
    const controller = new AbortController();
    this.#controllers.push(controller);
    if (signal.aborted) controller.abort(signal.reason);
    else this.#cleanups.push(awaitAbort(signal, () => controller.abort(signal.reason)));
    return controller.signal;
  }

  #keep(iterable: AsyncIterable<unknown>): AsyncIterable<unknown> {
    holdErrors(iterable);
    const early = EarlyReader.for(iterable);
    if (early) this.#cleanups.push(() => early.release());
    return early ?? iterable;
  }

  #succeed(result: unknown): void {
    if (isGenerator(result)) return this.#openStream(iteratorOf(result));
    this.task.settle('succeeded', cloneValue(result, 'result'));
    this.task.markStopped();
  }

  #openStream(source: ReturnType<typeof iteratorOf>): void {
    const stream = (this.#stream = new InlineStream(source, this.#inContext, () => this.task.markStopped()));
    if (!this.task.settle('succeeded', stream.open())) stream.cancel(this.task.outcome);
  }

  #fail(error: unknown): void {
    const signal = this.#controllers.find(({ signal }) => isCancellation(error, signal))?.signal;
    this.task.settle(signal ? 'canceled' : 'faulted', signal && error === signal.reason ? error : cloneThrown(error));
    this.task.markStopped();
  }
}
