import { diagnosticChannel, moduleLabel, wallClock } from '../platform/index.js';
import type { FinalStatus } from '../task/task.js';
import { holderOf } from '../transport/queue-writer.js';
import type { QueueEntry } from '../transport/segment-allocator.js';
import type { Target } from '../wire/messages.js';

/** Milliseconds, accurate to about 5%. All are 0 before the first call. */
export interface Percentiles {
  p50: number;
  p90: number;
  p99: number;
  max: number;
}

export interface PoolStats {
  /** Threads that are starting, busy or idle. */
  threads: number;
  /** Threads that are running a call. */
  busy: number;
  /** Calls that wait for a thread. This is what `maxQueue` limits. */
  queued: number;
  /** Calls that have a thread, or will as soon as it has started. */
  running: number;
  succeeded: number;
  faulted: number;
  canceled: number;
  /** Threads that ended without being asked to. */
  crashes: number;
  /** From the call until the function starts. */
  waitTime: Percentiles;
  /** From the function's start to its end. */
  runTime: Percentiles;
}

const BUCKETS_PER_DOUBLING = 8;

/** Counts in buckets that grow geometrically from a microsecond. */
class Histogram {
  readonly #weights: number[] = [];
  #total = 0;
  #max = 0;

  record(ms: number, weight: number): void {
    const bucket = Math.round(Math.log2(Math.max(ms * 1000, 1)) * BUCKETS_PER_DOUBLING);
    while (this.#weights.length <= bucket) this.#weights.push(0);
    this.#weights[bucket] += weight;
    this.#total += weight;
    this.#max = Math.max(this.#max, ms);
  }

  summarize(): Percentiles {
    const at = (fraction: number): number => {
      let below = 0;
      const bucket = this.#weights.findIndex((weight) => (below += weight) >= this.#total * fraction);
      return Math.min(2 ** (bucket / BUCKETS_PER_DOUBLING) / 1000, this.#max);
    };
    return { p50: at(0.5), p90: at(0.9), p99: at(0.99), max: this.#max };
  }
}

/** A call that is timed, standing for `weight` calls. */
export interface Sample {
  readonly calledAt: number;
  readonly weight: number;
  waitTime?: number;
  runTime?: number;
  /** The thread that had it when it ended, or 0. */
  threadIndex?: number;
}

interface Counted extends QueueEntry {
  readonly target: { readonly target: Target | undefined };
  readonly extras: { readonly sample: Sample | undefined } | undefined;
}

/** How many calls are timed before the gap between timed calls grows. */
const SAMPLES_PER_STRIDE = 128;
const LONGEST_STRIDE = 1024;

let lastPool = 0;

/** Counts every call, and times all of a trickle but only a sample of a flood: a timed call costs twice a plain one. */
export class Metrics {
  readonly counts: Record<FinalStatus, number> = { succeeded: 0, faulted: 0, canceled: 0 };
  readonly waitTime = new Histogram();
  readonly runTime = new Histogram();
  readonly #callStart = diagnosticChannel('offthread:call:start');
  readonly #callEnd = diagnosticChannel('offthread:call:end');
  /** The number that events know the pool by. */
  readonly pool = ++lastPool;
  readonly #describeThread: (threadIndex: number) => object | undefined;
  #stride = 1;
  #countdown = 1;
  #samples = 0;

  constructor(describeThread: (threadIndex: number) => object | undefined) {
    this.#describeThread = describeThread;
  }

  sample(): Sample | undefined {
    const isWatched = this.#callEnd.hasSubscribers;
    if (--this.#countdown > 0 && !isWatched) return undefined;
    const weight = isWatched ? 1 : this.#stride;
    if (++this.#samples % SAMPLES_PER_STRIDE === 0) this.#stride = Math.min(this.#stride * 4, LONGEST_STRIDE);
    // A fixed gap would keep hitting the same step of a periodic workload.
    this.#countdown = 1 + Math.floor(Math.random() * (2 * this.#stride - 1));
    return { calledAt: wallClock(), weight };
  }

  record(sample: Sample, [startedAt, endedAt]: number[]): void {
    this.waitTime.record((sample.waitTime = Math.max(0, startedAt - sample.calledAt)), sample.weight);
    this.runTime.record((sample.runTime = endedAt - startedAt), sample.weight);
  }

  /** Called every so often while calls are made, to time more of them again when there are fewer. */
  relax(): void {
    if (this.#samples < SAMPLES_PER_STRIDE / 8) this.#stride = Math.ceil(this.#stride / 16);
    this.#countdown = Math.min(this.#countdown, this.#stride);
    this.#samples = 0;
  }

  onAccepted(call: Counted): void {
    if (this.#callStart.hasSubscribers) this.#callStart.publish(describe(this.pool, call));
  }

  onSettled(call: Counted, status: FinalStatus, outcome: unknown): void {
    if (status === 'succeeded') this.counts.succeeded++;
    else this.counts[status]++;
    if (!this.#callEnd.hasSubscribers) return;
    const { waitTime, runTime, threadIndex = holderOf(call) } = call.extras?.sample ?? {};
    const error = status === 'succeeded' ? undefined : outcome;
    this.#callEnd.publish({
      ...describe(this.pool, call),
      ...this.#describeThread(threadIndex),
      status,
      error,
      waitTime,
      runTime,
    });
  }
}

function describe(pool: number, { id, target: { target } }: Counted): object {
  return {
    pool,
    id,
    module: target?.module && moduleLabel(target.module),
    name: target?.module === undefined ? undefined : target.name,
  };
}
