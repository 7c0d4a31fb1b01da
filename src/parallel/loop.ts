import { captureScope, now, type AsyncScope } from '../platform/index.js';
import { aggregate } from '../task/aggregate.js';
import { Composite } from '../task/composite.js';
import { attempt } from '../task/from.js';
import { cancelOnAbort } from '../task/signal.js';
import { Task } from '../task/task.js';
import type { ChunkResult, Items } from '../target/each.js';
import type { Runner } from './runner.js';
import { Sizer } from './sizer.js';
import { sliceItems, type Source } from './source.js';

/** Where the results of a loop go. */
export interface Sink<T> {
  /** Whether the items before a faulty one must still run. */
  readonly needsPrefix: boolean;
  /** The most items that a new chunk may hold, given how many were taken so far. 0 pauses until `Loop.resume`. */
  room(taken: number, calls: number): number;
  accept(start: number, values: ArrayLike<unknown>): void;
  result(): T;
}

export interface LoopPlan<T> {
  readonly name: string;
  readonly source: Source;
  readonly runner: Runner;
  readonly sink: Sink<T>;
  readonly maxCalls: number;
  readonly signal: AbortSignal | undefined;
  readonly onProgress: ((done: number, total: number | undefined) => void) | undefined;
}

interface Chunk {
  readonly start: number;
  readonly items: Items;
}

interface Call extends Chunk {
  /** Asks the thread to start no more of the chunk's items. */
  readonly stop: AbortController | undefined;
  /** What taking and copying the items cost the caller. It keeps chunks of large items short. */
  readonly sendMs: number;
}

/** Whether the items of a call that has just been made could not be sent, so that none has run. */
function isRefused({ state, outcome }: Task<unknown>): boolean {
  const code = state === 'faulted' && (outcome as { code?: unknown } | undefined)?.code;
  return code === 'ERR_SERIALIZATION' || code === 'ERR_NOT_SUPPORTED';
}

/** Feeds the items of a source to a function in chunks, a bounded number of calls at a time. */
export class Loop<T> {
  readonly #work = new Composite('all', new Task<T>());
  readonly task = this.#work.task;
  /** Settles when the source has been closed. */
  closed: Promise<void> | undefined;
  /** Set when a pool's function reads the results: the loop's calls may need that function's slot. */
  lender: AsyncScope | undefined;

  readonly #plan: LoopPlan<T>;
  readonly #scope = captureScope();
  readonly #sizer: Sizer;
  readonly #calls = new Set<Call>();
  /** Items that were taken from the source and must still be sent, lowest first. */
  readonly #unsent: Chunk[] = [];
  readonly #faults: { index: number; error: unknown }[] = [];
  #canceledCall: Task<unknown> | undefined;
  /** No item from this index on may start. */
  #limit = Infinity;
  /** Falls when a chunk is refused. */
  #longestChunk = Infinity;
  #taken = 0;
  #done = 0;
  #reported = 0;
  #isScheduled = false;
  #isStepping = false;

  constructor(plan: LoopPlan<T>) {
    this.#plan = plan;
    this.#sizer = new Sizer(plan.runner.targetMs);
  }

  start(): Task<T> {
    const { source, signal } = this.#plan;
    if (source.isAsync) {
      const reading = new Task({
        deadlockReason: () => 'its items come from an async iterable, which needs the event loop',
      });
      this.#work.watch(reading, () => {}, 'share');
    }
    this.#work.onEnd = () => (this.closed = source.close());
    cancelOnAbort(this.task, signal);
    this.#step();
    return this.task;
  }

  readonly resume = (): void => {
    if (this.#isScheduled || this.#work.isDone) return;
    this.#isScheduled = true;
    this.#work.later(() => {
      this.#isScheduled = false;
      this.#step();
    });
  };

  /** All of the user's code runs from here: the iterator, the function and `onProgress`. Any of it may block. */
  #step(): void {
    if (this.#isStepping) return;
    this.#isStepping = true;
    this.#work.call(() =>
      this.#scope.run(() => {
        while (!this.#work.isDone && (this.#report() || this.#send()));
      }),
    );
    this.#isStepping = false;
    if (this.#calls.size > 0 || this.#hasUnsent()) return;
    if (this.#limit < Infinity || this.#plan.source.isDrained) this.#finish();
  }

  #hasUnsent(): boolean {
    return this.#unsent.length > 0 && this.#unsent[0].start < this.#limit;
  }

  #report(): boolean {
    const { onProgress, source } = this.#plan;
    if (onProgress === undefined || this.#reported >= this.#done) return false;
    try {
      onProgress((this.#reported = this.#done), source.total);
    } catch (error) {
      this.#reported = Infinity;
      this.#fault(this.#taken, error);
    }
    return true;
  }

  #send(): boolean {
    const { runner, maxCalls } = this.#plan;
    if (this.#calls.size >= maxCalls) return false;
    const began = now();
    const chunk = this.#nextChunk();
    if (chunk === undefined || this.#work.isDone) return false;
    const stop = runner.isChunked ? new AbortController() : undefined;
    const send = (): unknown => runner.call(chunk.items, this.#sizer.budgetMs, stop?.signal);
    const task = attempt(() => (this.lender ? this.lender.run(send) : send()));
    if (chunk.items.length > 1 && isRefused(task)) return this.#split(chunk, task);
    // A call that is complete already ran on this thread, and has timed itself.
    const call: Call = { ...chunk, stop, sendMs: task.state === undefined ? now() - began : 0 };
    this.#calls.add(call);
    const onComplete = (): void => this.#onComplete(call, task);
    // A caching function can return one task for two items, and a task is watched only once.
    this.#work.watch(this.#work.isWatching(task) ? task.continueWith(() => {}) : task, onComplete);
    return true;
  }

  /** Halving finds the item that cannot cross, or a length that is within the executor's limits. */
  #split(chunk: Chunk, refused: Task<unknown>): true {
    refused.observe();
    this.#longestChunk = Math.ceil(chunk.items.length / 2);
    this.#unsent.unshift(chunk);
    return true;
  }

  #nextChunk(): Chunk | undefined {
    const { source, sink, runner, maxCalls } = this.#plan;
    const size = runner.isChunked ? this.#sizer.next((source.total ?? Infinity) - this.#done, maxCalls) : 1;
    if (!this.#hasUnsent()) {
      const room = this.#limit < Infinity ? 0 : sink.room(this.#taken, this.#calls.size);
      if (room <= 0 || !this.#take(Math.min(size, room))) return undefined;
    }
    const { start, items } = this.#unsent[0];
    const count = runner.fit(items, Math.min(size, items.length, this.#longestChunk));
    if (count === items.length) return this.#unsent.shift();
    this.#unsent[0] = { start: start + count, items: sliceItems(items, count, items.length) };
    return { start, items: sliceItems(items, 0, count) };
  }

  #take(count: number): boolean {
    try {
      const items = this.#plan.source.take(count, this.resume);
      if (items === undefined) return false;
      this.#unsent.push({ start: this.#taken, items });
      this.#taken += items.length;
    } catch (error) {
      this.#fault(this.#taken, error);
    }
    return this.#hasUnsent();
  }

  #onComplete(call: Call, task: Task<unknown>): void {
    this.#calls.delete(call);
    this.resume();
    if (task.state === 'succeeded') return this.#onResult(call, this.#plan.runner.read(task.outcome));
    if (task.state === 'faulted') return this.#fault(call.start, task.outcome);
    if (call.stop?.signal.aborted) return;
    this.#canceledCall ??= task;
    this.#stopFrom(call.start);
  }

  #onResult({ start, items, sendMs }: Call, { count, values, ms, fault }: ChunkResult): void {
    this.#done += count;
    this.#sizer.record(count, ms + sendMs);
    if (values !== undefined && count > 0) this.#plan.sink.accept(start, values);
    if (fault) return this.#fault(start + count, fault.error);
    if (count === items.length) return;
    this.#unsent.push({ start: start + count, items: sliceItems(items, count, items.length) });
    this.#unsent.sort((a, b) => a.start - b.start);
  }

  #fault(index: number, error: unknown): void {
    this.#faults.push({ index, error });
    this.#stopFrom(index);
  }

  #stopFrom(index: number): void {
    this.#limit = this.#plan.sink.needsPrefix ? Math.min(this.#limit, index) : 0;
    for (const call of [...this.#calls].reverse()) if (call.start >= this.#limit) call.stop?.abort();
  }

  #finish(): void {
    const { name, sink } = this.#plan;
    const errors = this.#faults.sort((a, b) => a.index - b.index).map((fault) => fault.error);
    if (errors.length > 0) this.#work.finish('faulted', aggregate(name, errors));
    else if (this.#canceledCall) this.#work.finishAs(this.#canceledCall);
    else this.#work.finish('succeeded', sink.result());
  }
}
