// The scripts that a caller runs. Each can be run again after a lost reply.
import type { Connection } from './connection.js';
import { INBOX_MS } from './format.js';
import { Script, type Argument } from './script.js';

/** `lookUp` answers for fewer calls rather than return much more than this. */
const LOOKUP_BYTES = 4_000_000;

export const JobState = { Gone: 0, Queued: 1, Running: 2 } as const;
export type JobState = (typeof JobState)[keyof typeof JobState];

/** A call as it goes into the queue. */
export interface NewJob {
  readonly id: string;
  /** Rises with each call of one caller. */
  readonly sequence: number;
  readonly name: string;
  /** The job's data and BullMQ's options, as JSON. */
  readonly data: string;
  readonly options: string;
  readonly timestamp: number;
  readonly delay: number;
  /** As BullMQ counts it: lower numbers start first. */
  readonly priority: number;
}

/** What a caller asks of a call after making it. */
export interface CallRequest {
  readonly id: string;
  /** A `Requests` record. */
  readonly record: string;
  /** If the caller has given up: the outcome to store for `keep` milliseconds, unless a server has the job. */
  readonly outcome: string | undefined;
  readonly keep: number;
}

/** Servers write only to an inbox that exists, so that a dead caller's does not come back. */
const RENEW_INBOX = `local inbox, sent = base .. 'offthread:inbox:' .. ARGV[2], base .. 'offthread:sent:' .. ARGV[2]
local function renewInbox()
  if call('PEXPIRE', inbox, '${INBOX_MS}') == 1 then return end
  call('XADD', inbox, 'MAXLEN', '0', '*', '', '')
  call('PEXPIRE', inbox, '${INBOX_MS}')
end
`;

/** An id may name a key of another type, such as BullMQ's own `wait`: hence `pcall`. */
const STATE_OF = `local function stateOf(job)
  local fields = redis.pcall('HMGET', job, 'timestamp', 'finishedOn')
  if not fields[1] or fields[2] then return ${JobState.Gone} end
  return ${JobState.Queued} + call('EXISTS', job .. ':lock')
end
`;

// `sent` holds the highest sequence number stored, so a batch that is sent twice adds nothing, even if its jobs have
// already run. INCRBY is the first write, so a full Redis refuses the whole batch.
const ADD = new Script<null>(`${RENEW_INBOX}
local last, new = tonumber(call('GET', sent)), {}
for i = 3, #ARGV, 8 do
  if last and tonumber(ARGV[i + 1]) > last or not last and call('EXISTS', base .. ARGV[i]) == 0 then new[#new + 1] = i end
end
if #new == 0 then return end
call('INCRBY', base .. 'id', #new)
renewInbox()
local counter, ready = call('INCRBY', base .. 'pc', #new) - #new, {}
for n, i in ipairs(new) do
  local id, _, name, data, options, timestamp, delay, priority = unpack(ARGV, i, i + 7)
  call('HSET', base .. id, 'name', name, 'data', data, 'opts', options, 'timestamp', timestamp, 'delay', delay, 'priority', priority)
  if delay ~= '0' then delayJob(id, timestamp + delay)
  else
    ready[#ready + 1] = string.format('%d', priority * 4294967296 + (counter + n) % 4294967296)
    ready[#ready + 1] = id
  end
end
if #ready > 0 then
  call('ZADD', base .. 'prioritized', unpack(ready))
  wakeServer()
end
call('SET', sent, ARGV[new[#new] + 1], 'PX', '${INBOX_MS}')`);

const LOOK_UP = new Script<(string | JobState)[]>(`${RENEW_INBOX}${STATE_OF}
allowWhenFull()
renewInbox()
call('PEXPIRE', sent, '${INBOX_MS}')
local found, bytes = {}, 0
for i = 3, #ARGV do
  local outcome = call('GET', base .. 'offthread:outcome:' .. ARGV[i])
  found[i - 2] = outcome or stateOf(base .. ARGV[i])
  bytes = bytes + #(outcome or '')
  if bytes > ${LOOKUP_BYTES} then break end
end
return found`);

const REQUEST = new Script<JobState[]>(`${STATE_OF}
allowWhenFull()
local states = {}
for i = 2, #ARGV, 4 do
  local id, record, outcome, keep = unpack(ARGV, i, i + 3)
  local job = base .. id
  local state = stateOf(job)
  states[#states + 1] = state
  if state == ${JobState.Queued} and outcome ~= '' then
    if keep ~= '0' then call('SET', base .. 'offthread:outcome:' .. id, outcome, 'NX', 'PX', keep) end
    unqueue(id)
    call('DEL', job, job .. ':logs')
  elseif state ~= ${JobState.Gone} then
    local earlier = call('HGET', job, 'progress') or ''
    if not earlier:find('"cancel"', 1, true) then call('HSET', job, 'progress', record) end
    if state == ${JobState.Running} then redis.pcall('PUBLISH', base .. 'offthread:requests', id) end
  end
end
return states`);

export class CallerStore {
  readonly inboxKey: string;
  readonly #connection: Connection;
  readonly #base: string;
  readonly #inbox: string;

  constructor(connection: Connection, base: string, inbox: string) {
    this.inboxKey = `${base}offthread:inbox:${inbox}`;
    this.#connection = connection;
    this.#base = base;
    this.#inbox = inbox;
  }

  /** Stores all the jobs or none. They must come in order of `sequence`, one batch at a time. */
  add(jobs: readonly NewJob[]): Promise<unknown> {
    const args: Argument[] = [this.#inbox];
    for (const { id, sequence, name, data, options, timestamp, delay, priority } of jobs) {
      args.push(id, sequence, name, data, options, timestamp, delay, priority);
    }
    return ADD.run(this.#connection, this.#base, args);
  }

  /** Renews the inbox, and gives the stored outcome or else the job's state for at least the first of `ids`. */
  lookUp(ids: readonly string[]): Promise<(string | JobState)[]> {
    return LOOK_UP.run(this.#connection, this.#base, [this.#inbox, ...ids]);
  }

  /**
   * Writes each request into its job, where a server that takes it later finds it, and tells a server that has it now.
   * A canceled job that no server has is removed instead. Gives the state in which each job was found.
   */
  request(requests: readonly CallRequest[]): Promise<JobState[]> {
    const args = requests.flatMap(({ id, record, outcome = '', keep }) => [id, record, outcome, keep]);
    return REQUEST.run(this.#connection, this.#base, args);
  }

  /** Deletes the caller's own keys, and closes the connection. */
  close(): void {
    const keys = [this.inboxKey, `${this.#base}offthread:sent:${this.#inbox}`];
    this.#connection.close((client) => client.del(keys));
  }
}
