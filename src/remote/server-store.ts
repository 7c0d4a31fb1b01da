// A server's commands to Redis: the arguments and replies of the scripts in server-scripts.ts.
import type { Connection } from './connection.js';
import type { ReturnAddress } from './format.js';
import type { Argument } from './script.js';
import { EXCHANGE, FIND_DENIED, HEARTBEAT, NEEDED_COMMANDS, RECOVER_STALLED } from './server-scripts.js';

/** A job that this server has locked. The texts are as stored, and not to be trusted. */
export interface TakenJob {
  readonly id: string;
  /** The value of its lock. */
  readonly token: string;
  readonly name: string;
  readonly data: string;
  readonly options: string;
  readonly progress: string;
  readonly timestamp: number;
  /** How many times it has been started, counting this one. */
  readonly runs: number;
  readonly failedAttempts: number;
  /** How many servers it has outlived, if that is more than `maxStalledCount`. Otherwise 0. */
  readonly fatalStalls: number;
  /** Its place in the queue, or '' if that is not known. */
  readonly score: string;
}

/** What becomes of a job that a server has done with. */
export type Release =
  /** The call is over. With `failedReason`, the job stays among BullMQ's failed ones instead of being removed. */
  | {
      readonly kind: 'finish';
      readonly address: ReturnAddress;
      readonly outcome: string;
      readonly failedReason?: string;
    }
  /** It used up an attempt, and may start again after `delay`. */
  | { readonly kind: 'retry'; readonly delay: number; readonly failedReason: string }
  /** It goes back to its place in the queue. */
  | { readonly kind: 'requeue' };

export interface Exchange {
  readonly released: readonly { readonly job: TakenJob; readonly release: Release }[];
  /** How many jobs to take, and the value for their locks, which no other exchange may use. */
  readonly count: number;
  readonly token: string;
  /** Up to this many are taken in all, for as long as each has one of `briefNames`. */
  readonly briefCount: number;
  readonly briefNames: Iterable<string>;
  /** Whether this exchange may have run already. It then returns the jobs that it locked that time. */
  readonly isRepeat: boolean;
}

export interface ExchangeReply {
  readonly jobs: TakenJob[];
  /** Whether jobs were left that could start now. */
  readonly hasMore: boolean;
  /** When a delayed job or the end of a rate limit is next due, by `Date.now()`, or 0. */
  readonly nextDue: number;
  /** Whether Redis was at its `maxmemory`. */
  readonly isFull: boolean;
}

export interface Heartbeat {
  readonly job: TakenJob;
  /** With `update`, what to add to that inbox. */
  readonly inbox?: string;
  readonly update?: string;
}

export class ServerStore {
  /** Carries the ids of running calls that have a new request. */
  readonly channel: string;
  /** Has an entry while there may be a job that no server has been woken for. */
  readonly markerKey: string;
  readonly #connection: Connection;
  readonly #base: string;
  readonly #lockDuration: number;

  constructor(connection: Connection, base: string, lockDuration: number) {
    this.channel = `${base}offthread:requests`;
    this.markerKey = `${base}marker`;
    this.#connection = connection;
    this.#base = base;
    this.#lockDuration = lockDuration;
  }

  /** Releases jobs and takes new ones, in one round trip and one atomic step. */
  async exchange({ released, count, token, isRepeat, briefCount, briefNames }: Exchange): Promise<ExchangeReply> {
    const args: Argument[] = [token, count, this.#lockDuration, Date.now(), isRepeat ? 1 : 0];
    args.push(briefCount, briefCount > 0 ? `|${[...briefNames].join('|')}|` : '');
    for (const { job, release } of released) {
      args.push(job.id, job.token, release.kind);
      if (release.kind === 'requeue') args.push('', job.score, '', '');
      else if (release.kind === 'retry') args.push('', release.delay, '', release.failedReason);
      else args.push(release.outcome, release.address.keep, release.address.inbox ?? '', release.failedReason ?? '');
    }
    const reply = await EXCHANGE.run(this.#connection, this.#base, args);
    const jobs: TakenJob[] = [];
    for (let at = 3; at < reply.length; at += 6) {
      const [id, data, name, options, progress, counts] = reply.slice(at, at + 6) as string[];
      const numbers = counts.split(' ');
      const score = numbers.pop() as string;
      const [timestamp, runs, failedAttempts, fatalStalls] = numbers.map(Number);
      jobs.push({ id, token, name, data, options, progress, timestamp, runs, failedAttempts, fatalStalls, score });
    }
    return { jobs, isFull: reply[0] === 1, hasMore: reply[1] === 1, nextDue: reply[2] as number };
  }

  /** Renews the locks of running calls and sends their updates. Gives each one's requests, or 0 if its job has gone. */
  heartbeat(calls: readonly Heartbeat[]): Promise<(string | 0)[]> {
    const args = calls.flatMap(({ job, inbox, update }) =>
      inbox !== undefined && update !== undefined ? [job.id, job.token, inbox, update] : [job.id, job.token, '', ''],
    );
    return HEARTBEAT.run(this.#connection, this.#base, [this.#lockDuration, ...args]);
  }

  /** Queues the jobs of dead servers again, unless any server has looked within `intervalMs`. Gives their ids. */
  recoverStalled(intervalMs: number, maxStalledCount: number): Promise<string[]> {
    return RECOVER_STALLED.run(this.#connection, this.#base, [intervalMs, maxStalledCount, Date.now()]);
  }

  /** The commands that a server needs and the ACL denies. */
  findDenied(): Promise<string[]> {
    return FIND_DENIED.run(this.#connection, this.#base, NEEDED_COMMANDS);
  }
}
