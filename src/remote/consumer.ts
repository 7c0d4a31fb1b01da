import { randomUUID } from 'node:crypto';
import { clearTimeout, setTimeout } from 'node:timers';
import { now } from '../platform/index.js';
import { Backoff } from './backoff.js';
import type { Connection } from './connection.js';
import { Prefetch, PREFETCH_COUNT } from './prefetch.js';
import { MOST_JOBS_PER_SCRIPT } from './script.js';
import type { ServerLog } from './server-log.js';
import type { ExchangeReply, Release, ServerStore, TakenJob } from './server-store.js';

/** Outcomes share a command up to about this size. */
const BATCH_BYTES = 524_288;
/** An idle server asks for jobs this often, which finds a failover or a wake-up that went to a server that died. */
const POLL_MS = 1000;
/** How much more a server may add to a full Redis than it frees there. Past that it could exhaust the machine. */
const OVERDRAFT_BYTES = 64 * 2 ** 20;

export interface JobRunner {
  /** How many jobs the server may run at once. */
  readonly slots: number;
  /** Must lead to one `Consumer.release`. */
  run(job: TakenJob): void;
  /** Redis has answered an exchange. */
  onAnswer(): void;
}

interface Released {
  readonly job: TakenJob;
  readonly release: Release;
  /** Absent for a job that was taken ahead and never started. */
  readonly onStored?: () => void;
}

/**
 * Takes jobs from the queue and gives them back. One exchange is in flight at a time: it releases every job that has
 * ended since the last, and fills their slots. So a busy server batches by itself, and an idle one adds no delay.
 */
export class Consumer {
  readonly #runner: JobRunner;
  readonly #store: ServerStore;
  readonly #blocking: Connection;
  readonly #log: ServerLog;
  readonly #id = randomUUID();
  readonly #released: Released[] = [];
  /** The jobs that are running, and when each started. */
  readonly #running = new Map<TakenJob, number>();
  readonly #prefetch = new Prefetch((jobs) => {
    for (const job of jobs) this.#released.push({ job, release: { kind: 'requeue' } });
    this.#wake();
  });
  readonly #backoff = new Backoff();
  readonly #onDrained = new Set<() => void>();
  #state: 'taking' | 'draining' | 'closed' = 'taking';
  /** Jobs that have been taken, and whose release Redis has not confirmed. */
  #held = 0;
  #exchanges = 0;
  /** Whether an exchange is needed even with nothing to release. */
  #isDue = false;
  #isLooping = false;
  #isAwaitingMarker = false;
  #dueTimer: NodeJS.Timeout | undefined;
  #dueAt = 0;
  #overdraft = 0;

  constructor(runner: JobRunner, store: ServerStore, blocking: Connection, log: ServerLog) {
    this.#runner = runner;
    this.#store = store;
    this.#blocking = blocking;
    this.#log = log;
  }

  /** Counts the exchanges that have been answered. */
  get exchanges(): number {
    return this.#exchanges;
  }

  /** Asks Redis for jobs soon. */
  readonly poll = (): void => {
    this.#isDue = true;
    this.#wake();
  };

  release(job: TakenJob, release: Release, succeeded: boolean, onStored: () => void): void {
    this.#prefetch.record(job.name, now() - (this.#running.get(job) as number), succeeded);
    this.#running.delete(job);
    this.#released.push({ job, release, onStored });
    this.#fillSlots();
    this.#wake();
  }

  stopTaking(): void {
    if (this.#state === 'taking') this.#state = 'draining';
    clearTimeout(this.#dueTimer);
    this.#blocking.close();
    this.#prefetch.giveBackAll();
    // The blocking read may have just used up a wake-up. An exchange passes it on to another server.
    this.poll();
  }

  /** Calls `listener` whenever no job is held and no exchange is under way, which may be now. Returns its remover. */
  onDrained(listener: () => void): () => void {
    this.#onDrained.add(listener);
    this.#checkDrained();
    return () => void this.#onDrained.delete(listener);
  }

  close(): void {
    this.#state = 'closed';
    clearTimeout(this.#dueTimer);
    this.#blocking.close();
  }

  #fillSlots(): void {
    if (this.#state !== 'taking') return this.#prefetch.giveBackAll();
    for (let job; this.#running.size < this.#runner.slots && (job = this.#prefetch.shift());) {
      this.#running.set(job, now());
      this.#runner.run(job);
    }
  }

  /** Jobs are taken ahead only while brief calls are ending and no other kind runs, so that they start soon. */
  #mayPrefetch(released: Released[]): boolean {
    const { briefNames } = this.#prefetch;
    if (briefNames.size === 0 || released.at(-1)?.release.kind !== 'finish') return false;
    for (const { name } of this.#running.keys()) if (!briefNames.has(name)) return false;
    return true;
  }

  #checkDrained(): void {
    // While Redis is away there is no point in waiting for an exchange that releases nothing.
    if (this.#held > 0 || (this.#isLooping && !this.#backoff.isFailing)) return;
    for (const listener of this.#onDrained) listener();
  }

  /** The loop starts in a microtask, so that calls that end together share an exchange. */
  #wake(): void {
    if (this.#isLooping) return;
    this.#isLooping = true;
    void Promise.resolve().then(() => this.#loop());
  }

  async #loop(): Promise<void> {
    while (this.#isDue || this.#released.length > 0) {
      this.#isDue = false;
      const released = takeBatch(this.#released);
      const reply = await this.#exchange(released);
      if (reply === undefined) return;
      this.#held += reply.jobs.length - released.length;
      for (const { onStored } of released) onStored?.();
      for (const job of reply.jobs) this.#prefetch.push(job);
      // These must not start before the earlier jobs that are on their way back to the queue.
      if (this.#released.some(({ onStored }) => !onStored)) this.#prefetch.giveBackAll();
      this.#fillSlots();
      this.#trackOverdraft(released, reply.isFull);
      if (this.#state !== 'taking') continue;
      this.#setDueTimer(reply.nextDue);
      if (this.#held >= this.#runner.slots) continue;
      if (this.#overdraft > OVERDRAFT_BYTES) this.#setDueTimer(Date.now() + POLL_MS);
      else if (reply.hasMore) this.#isDue = true;
      else void this.#awaitMarker();
    }
    this.#isLooping = false;
    this.#checkDrained();
  }

  /** Tries until Redis answers, or gives `undefined` once closed. */
  async #exchange(released: Released[]): Promise<ExchangeReply | undefined> {
    const token = `${this.#id}:${this.#exchanges}`;
    for (let isRepeat = false; this.#state !== 'closed'; isRepeat = true) {
      const mayTake = this.#state === 'taking' && this.#overdraft <= OVERDRAFT_BYTES;
      const free = mayTake ? this.#runner.slots - this.#held + released.length : 0;
      const count = Math.min(Math.max(free, 0), MOST_JOBS_PER_SCRIPT);
      const { briefNames } = this.#prefetch;
      const isBrief = mayTake && !isRepeat && this.#mayPrefetch(released);
      const briefCount = isBrief ? Math.min(free + PREFETCH_COUNT, MOST_JOBS_PER_SCRIPT) : 0;
      try {
        const reply = await this.#store.exchange({ released, count, token, isRepeat, briefCount, briefNames });
        this.#exchanges++;
        this.#backoff.reset();
        this.#log.success();
        this.#runner.onAnswer();
        return reply;
      } catch (error) {
        this.#log.failure(error);
        const pause = this.#backoff.pause();
        this.#checkDrained();
        await pause;
      }
    }
    return undefined;
  }

  /** Callers add to the marker with each batch of jobs, and Redis wakes one of the servers that wait on it. */
  async #awaitMarker(): Promise<void> {
    if (this.#isAwaitingMarker) return;
    this.#isAwaitingMarker = true;
    try {
      await this.#blocking.send((client) => client.bzpopmin(this.#store.markerKey, POLL_MS / 1000), POLL_MS);
    } catch {
      // The exchange reports a lasting failure. If only this command fails, the server still finds jobs by polling.
      await new Promise((resolve) => setTimeout(resolve, POLL_MS / 4).unref());
    }
    this.#isAwaitingMarker = false;
    if (this.#state === 'taking') this.poll();
  }

  #setDueTimer(dueAt: number): void {
    if (dueAt === this.#dueAt) return;
    clearTimeout(this.#dueTimer);
    this.#dueAt = dueAt;
    if (dueAt === 0) return;
    const fire = (): void => ((this.#dueAt = 0), this.poll());
    this.#dueTimer = setTimeout(fire, Math.min(Math.max(dueAt - Date.now(), 1), POLL_MS)).unref();
  }

  #trackOverdraft(released: Released[], isFull: boolean): void {
    if (!isFull) return void (this.#overdraft = 0);
    for (const { job, release } of released) {
      if (release.kind !== 'finish') continue;
      this.#overdraft += (release.address.keep > 0 ? release.outcome.length : 0) - job.data.length;
    }
    this.#log.problem(
      this.#overdraft > OVERDRAFT_BYTES
        ? 'Redis is full, and kept outcomes keep adding to it. No call is taken until it has room. Raise maxmemory.'
        : 'Redis is full, and refuses new calls. Those it has are still served. Raise maxmemory, or lower keepResults.',
    );
  }
}

function takeBatch(released: Released[]): Released[] {
  let count = 0;
  for (let bytes = 0; count < released.length && count < MOST_JOBS_PER_SCRIPT && bytes < BATCH_BYTES; count++) {
    const { release } = released[count];
    if (release.kind === 'finish') bytes += release.outcome.length;
  }
  return released.splice(0, count);
}
