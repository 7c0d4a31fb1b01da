// What offthread keeps in Redis beside BullMQ's jobs: outcomes, inboxes and requests.
// The scripts go by EVAL, not EVALSHA: a retry after NOSCRIPT would overtake or trail the commands around it.
import type { Redis } from 'ioredis';
import type { ReturnAddress } from './format.js';
import type { QueueConfig } from './options.js';

/** A caller renews its inbox while it has calls, so this is how long one outlives a caller that died. */
const INBOX_MS = 120_000;
/** `look` answers for fewer calls rather than return much more than this. */
const LOOK_BYTES = 4_000_000;

export const JobState = { Gone: 0, Queued: 1, Running: 2 } as const;

/** A call's stored outcome, or else the state of its job. */
export type Finding = string | (typeof JobState)[keyof typeof JobState];

/** An id may name a key of another type, such as BullMQ's own `wait`: hence `pcall`. */
const STATE_OF = `local function stateOf(job)
  local fields = redis.pcall('HMGET', job, 'timestamp', 'finishedOn')
  if not fields[1] or fields[2] then return 0 end
  return 1 + redis.call('EXISTS', job .. ':lock')
end`;

// A Redis that is out of memory lets a script go on once it has written. PERSIST counts as that write, so the
// outcome is stored wherever BullMQ can remove the job.
const FINISH = `local call = redis.call
call('PERSIST', KEYS[1])
for i = 2, #ARGV, 4 do
  local id, outcome, keep, inbox = unpack(ARGV, i, i + 3)
  if keep ~= '0' then call('SET', ARGV[1] .. id, outcome, 'NX', 'PX', keep) end
  if inbox ~= '' then redis.pcall('XADD', inbox, 'NOMKSTREAM', '*', 'id', id, 'outcome', outcome) end
end`;

const REPORT = `local requests = {}
for i = 2, #ARGV, 3 do
  if ARGV[i + 1] ~= '' then redis.pcall('XADD', ARGV[i + 1], 'NOMKSTREAM', '*', 'id', ARGV[i], 'news', ARGV[i + 2]) end
  requests[#requests + 1] = redis.call('HGET', ARGV[1] .. ARGV[i], 'progress') or ''
end
return requests`;

const LOOK = `${STATE_OF}
if redis.call('PEXPIRE', KEYS[1], ${INBOX_MS}) == 0 then
  redis.call('XADD', KEYS[1], 'MAXLEN', 0, '*', '', '')
  redis.call('PEXPIRE', KEYS[1], ${INBOX_MS})
end
local found, bytes = {}, 0
for i = 3, #ARGV do
  local outcome = redis.call('GET', ARGV[2] .. ARGV[i])
  found[i - 2] = outcome or stateOf(ARGV[1] .. ARGV[i])
  bytes = bytes + #(outcome or '')
  if bytes > ${LOOK_BYTES} then break end
end
return found`;

const REQUEST = `${STATE_OF}
local state = stateOf(KEYS[1])
if state == 0 then return 0 end
redis.call('PERSIST', KEYS[1])
local earlier = redis.call('HGET', KEYS[1], 'progress') or ''
if not earlier:find('"cancel"', 1, true) then redis.call('HSET', KEYS[1], 'progress', ARGV[2]) end
if state == 2 then redis.pcall('PUBLISH', ARGV[5], ARGV[1])
elseif ARGV[3] ~= '' and ARGV[4] ~= '0' then redis.call('SET', KEYS[2], ARGV[3], 'NX', 'PX', ARGV[4]) end
return state`;

export interface RunningCall {
  readonly id: string;
  /** With `news`, what to add to that inbox. */
  readonly inbox?: string;
  readonly news?: string;
}

export interface FinishedCall {
  readonly id: string;
  readonly address: ReturnAddress;
  readonly outcome: string;
}

export class Store {
  readonly client: Redis;
  /** Carries the ids of running calls that have a new request. */
  readonly channel: string;
  readonly #jobs: string;
  readonly #outcomes: string;
  /** Any key of the queue's, which steers a script to the right node of a cluster. */
  readonly #meta: string;

  constructor(client: Redis, { prefix, queue }: QueueConfig) {
    this.client = client;
    this.#jobs = `${prefix}:${queue}:`;
    this.#outcomes = `${this.#jobs}offthread:outcome:`;
    this.#meta = `${this.#jobs}meta`;
    this.channel = `${this.#jobs}offthread:requests`;
  }

  inboxKey(inbox: string): string {
    return `${this.#jobs}offthread:inbox:${inbox}`;
  }

  /** Server: stores each call's outcome, unless an earlier run has, and sends it to the caller. */
  finish(calls: readonly FinishedCall[]): Promise<unknown> {
    const args = [FINISH, 1, this.#meta, this.#outcomes];
    for (const { id, address, outcome } of calls) {
      args.push(id, outcome, address.keep, address.inbox === undefined ? '' : this.inboxKey(address.inbox));
    }
    return this.client.call('eval', args);
  }

  /** Server: sends the news of running calls, and gives what has been requested of each. */
  report(calls: readonly RunningCall[]): Promise<string[]> {
    const args = calls.flatMap(({ id, inbox, news }) =>
      inbox !== undefined && news !== undefined ? [id, this.inboxKey(inbox), news] : [id, '', ''],
    );
    return this.client.call('eval', [REPORT, 1, this.#meta, this.#jobs, ...args]) as Promise<string[]>;
  }

  /** Caller: opens or renews its inbox, and looks up at least the first of `ids`. */
  look(inbox: string, ids: readonly string[]): Promise<Finding[]> {
    return this.client.eval(LOOK, 1, this.inboxKey(inbox), this.#jobs, this.#outcomes, ...ids) as Promise<Finding[]>;
  }

  /**
   * Caller: writes requests into the job, where a server that takes it later finds them, and tells one that has it
   * now. A job that no server has gets `outcome`, if that is given. Gives the job's state.
   */
  request(id: string, requests: string, outcome: string | undefined, keep: number): Promise<Finding> {
    const keys = [this.#jobs + id, this.#outcomes + id];
    return this.client.eval(REQUEST, 2, ...keys, id, requests, outcome ?? '', keep, this.channel) as Promise<Finding>;
  }
}
