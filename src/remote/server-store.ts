// The scripts that a server runs. Each can be run again after a lost reply, and works on a Redis that is full.
import type { Connection } from './connection.js';
import { INBOX_MS, type ReturnAddress } from './format.js';
import { Script, type Argument } from './script.js';

/** `exchange` takes fewer jobs rather than return much more than this. */
const TAKE_BYTES = 4_000_000;
/**
 * A larger outcome is only announced in the inbox, if it is kept as long as an inbox would be. Redis then holds one
 * copy, and the caller fetches a few megabytes at a time, where a read of the inbox is bounded by count alone.
 */
const LARGE_OUTCOME_BYTES = 262_144;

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
  /** It goes back to the front of the queue, before the `ahead` jobs that go back with it and were behind it. */
  | { readonly kind: 'requeue'; readonly ahead?: number };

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

const PRIORITY = `local active, prioritized = base .. 'active', base .. 'prioritized'
local function priorityScore(id) return (tonumber(call('HGET', base .. id, 'priority')) or 0) * 4294967296 end
local function queueFirst(id, ahead) call('ZADD', prioritized, priorityScore(id) - ahead, id) end
local function queueLast(id) call('ZADD', prioritized, priorityScore(id) + call('INCR', base .. 'pc') % 4294967296, id) end
`;

// The outcome is stored even if the lock has been lost, but a job that another server has locked since is left to it.
const RELEASE = `for i = 9, #ARGV, 7 do
  local id, owner, kind, outcome, duration, inbox, reason = unpack(ARGV, i, i + 6)
  local job = base .. id
  if kind == 'finish' then
    if duration ~= '0' then call('SET', base .. 'offthread:outcome:' .. id, outcome, 'NX', 'PX', duration) end
    local field = 'outcome'
    if #outcome > ${LARGE_OUTCOME_BYTES} and tonumber(duration) >= ${INBOX_MS} then field, outcome = 'stored', '' end
    if inbox ~= '' then redis.pcall('XADD', base .. 'offthread:inbox:' .. inbox, 'NOMKSTREAM', '*', 'id', id, field, outcome) end
  end
  local lock = job .. ':lock'
  if (call('GET', lock) or owner) == owner then
    local wasActive = call('LREM', active, '-1', id) == 1
    if kind == 'finish' and reason == '' then
      if not wasActive then unqueue(id) end
      call('DEL', job, lock)
    elseif call('DEL', lock) and wasActive and call('EXISTS', job) == 1 then
      if kind == 'requeue' then queueFirst(id, duration)
      else
        call('HINCRBY', job, 'atm', '1')
        call('HSET', job, 'failedReason', reason)
        if kind == 'finish' then
          call('HSET', job, 'finishedOn', now)
          call('ZADD', base .. 'failed', now, id)
        elseif duration == '0' then queueLast(id)
        else
          call('HSET', job, 'delay', duration)
          delayJob(id, now + duration)
        end
      end
    end
  end
end
`;

// Most queues have none of these three keys, and one command saves reading each.
const PROMOTE = `local isPlain = call('EXISTS', base .. 'delayed', base .. 'meta', base .. 'wait') == 0
local due = not isPlain and nextDue()
if due and due <= tonumber(now) then
  for _, id in ipairs(call('ZRANGEBYSCORE', base .. 'delayed', '0', now * 4096 + 4095, 'LIMIT', '0', '1000')) do
    queueLast(id)
    call('ZREM', base .. 'delayed', id)
    call('HSET', base .. id, 'delay', '0')
  end
  due = nextDue()
end
`;

// A dashboard or a program with BullMQ can pause the queue, or limit its concurrency or its rate.
const LIMIT = `local meta = isPlain and {} or call('HMGET', base .. 'meta', 'paused', 'concurrency', 'max', 'duration')
local paused, concurrency, rate, period = meta[1], meta[2], meta[3], meta[4]
local allowed = paused and 0 or math.huge
if concurrency then allowed = math.min(allowed, concurrency - call('LLEN', active)) end
if rate then allowed = math.min(allowed, rate - (call('GET', base .. 'limiter') or 0)) end
`;

// `wait` holds jobs that have no priority, and those that BullMQ has taken back from a dead server. They go first.
// One more id is read than is wanted, to learn whether another server should be woken.
const TAKE = `local reply, taken, bytes = { isFull, 0, 0 }, {}, 0
local function describe(id, isNew)
  local job = base .. id
  local f = call('HMGET', job, 'data', 'name', 'opts', 'progress', 'timestamp', 'ats', 'atm', 'stc', 'defa')
  if not f[1] and not f[5] then return false end
  local runs = f[6] or '0'
  if isNew then
    runs = f[6] and string.format('%d', (tonumber(f[6]) or 0) + 1) or '1'
    call('SET', job .. ':lock', token, 'PX', lockMs)
    call('HSET', job, 'processedOn', now, 'ats', runs)
  end
  local n = #reply
  reply[n + 1], reply[n + 2], reply[n + 3], reply[n + 4], reply[n + 5] = id, f[1] or '', f[2] or '', f[3] or '', f[4] or ''
  reply[n + 6] = (f[5] or '0') .. ' ' .. runs .. ' ' .. (f[7] or '0') .. ' ' .. (f[9] and (f[8] or '1') or '0')
  bytes = bytes + #reply[n + 2]
  return true
end
if isRepeat == '1' then
  for _, id in ipairs(call('LRANGE', active, '0', '-1')) do
    if call('GET', base .. id .. ':lock') == token and describe(id, false) then count, briefCount = count - 1, 0 end
  end
end
count = math.max(0, math.min(count, allowed))
local most = math.max(count, math.min(briefCount, allowed))
local wanted = most
local hasMore = false
local function take(ids, first, last, step)
  local used = 0
  for i = first, last, step do
    if most > count and not briefNames:find('|' .. (call('HGET', base .. ids[i], 'name') or '') .. '|', 1, true) then most = count end
    if #taken >= most or bytes > ${TAKE_BYTES} then hasMore = true break end
    used = used + 1
    if describe(ids[i], true) then taken[#taken + 1] = ids[i] end
  end
  hasMore = hasMore or used > wanted
  return used
end
local ids = isPlain and {} or call('LRANGE', base .. 'wait', -wanted - 1, '-1')
local fromWait, fromPrioritized = take(ids, #ids, 1, -1), 0
if not hasMore then
  ids = call('ZRANGE', prioritized, '0', string.format('%d', wanted))
  fromPrioritized = take(ids, 1, #ids, 1)
  if not hasMore then call('DEL', base .. 'pc') end
end
if #taken > 0 then call('LPUSH', active, unpack(taken)) end
if fromWait > 0 then call('LTRIM', base .. 'wait', '0', -fromWait - 1) end
if fromPrioritized > 0 then call('ZREMRANGEBYRANK', prioritized, '0', string.format('%d', fromPrioritized - 1)) end
if rate then
  if #taken > 0 and call('INCRBY', base .. 'limiter', #taken) == #taken then call('PEXPIRE', base .. 'limiter', period) end
  local left = call('PTTL', base .. 'limiter')
  if hasMore and left >= 0 then due = math.min(due or math.huge, now + left + 1) end
end
if hasMore and #taken < allowed then
  wakeServer()
  reply[2] = 1
end
reply[3] = due or 0
return reply`;

// The SET changes nothing, as its key never exists. It fails if Redis is full.
const EXCHANGE = new Script<Argument[]>(`${PRIORITY}
local token, count, lockMs, now, isRepeat = ARGV[2], tonumber(ARGV[3]), ARGV[4], ARGV[5], ARGV[6]
local briefCount, briefNames = tonumber(ARGV[7]), ARGV[8]
local attempt = redis.pcall('SET', KEYS[1], '', 'XX')
local isFull = attempt and attempt.err and 1 or 0
if isFull == 1 then allowWhenFull() end
${RELEASE}${PROMOTE}${LIMIT}${TAKE}`);

// A lock that ran out while Redis was away is taken again, unless the job has been queued again meanwhile.
const HEARTBEAT = new Script<(string | 0)[]>(`allowWhenFull()
local requests = {}
for i = 3, #ARGV, 4 do
  local id, token, inbox, update = unpack(ARGV, i, i + 3)
  local lock = base .. id .. ':lock'
  local holder = call('GET', lock)
  if holder == token or not holder and call('LPOS', base .. 'active', id) then call('SET', lock, token, 'PX', ARGV[2]) end
  if inbox ~= '' then redis.pcall('XADD', base .. 'offthread:inbox:' .. inbox, 'NOMKSTREAM', '*', 'id', id, 'news', update) end
  local fields = call('HMGET', base .. id, 'progress', 'timestamp')
  requests[#requests + 1] = fields[1] or fields[2] and '' or 0
end
return requests`);

// Through `stalled-check`, one server of a fleet does this in each interval. `defa` tells the next server to fail the job.
const RECOVER_STALLED = new Script<string[]>(`${PRIORITY}
allowWhenFull()
local stalled = {}
if not call('SET', base .. 'stalled-check', ARGV[4], 'NX', 'PX', ARGV[2]) then return stalled end
for _, id in ipairs(call('LRANGE', active, '0', '-1')) do
  local job = base .. id
  if call('EXISTS', job .. ':lock') == 0 then
    if call('EXISTS', job) == 1 then
      if call('HINCRBY', job, 'stc', '1') > tonumber(ARGV[3]) then
        call('HSET', job, 'defa', 'job stalled more than allowable limit')
      end
      queueFirst(id, 0)
      stalled[#stalled + 1] = id
    end
    call('LREM', active, '1', id)
  end
end
if #stalled > 0 then wakeServer() end
return stalled`);

/** Every command of the scripts above, with K for a key. Only the number of arguments matters. */
const NEEDED_COMMANDS =
  `GET K,SET K 1,DEL K,EXISTS K,INCR K,INCRBY K 1,PEXPIRE K 1,PTTL K,HGET K 1,HMGET K 1,HSET K 1 1,
HINCRBY K 1 1,LLEN K,LPOS K 1,LPUSH K 1,LRANGE K 0 0,LREM K 0 1,LTRIM K 0 0,XADD K * 1 1,ZADD K 1 1,ZRANGE K 0 0,
ZRANGEBYSCORE K 0 0,ZREM K 1,ZREMRANGEBYRANK K 0 0,ZREVRANGEBYSCORE K 0 0,BZPOPMIN K 1`.split(/,\s*/);

// Redis does not roll a script back, so a command that is denied half way through one would damage the queue.
const FIND_DENIED = new Script<string[]>(`allowWhenFull()
local scratch, denied = base .. 'offthread:probe', {}
call('DEL', scratch)
for i = 2, #ARGV do
  local words = {}
  for word in ARGV[i]:gmatch('%S+') do words[#words + 1] = word == 'K' and scratch or word end
  local reply = redis.pcall(unpack(words))
  local problem = type(reply) == 'table' and reply.err or ''
  if problem:find('ACL') or problem:find('NOPERM') or problem:find('user executing') then denied[#denied + 1] = words[1] end
end
call('DEL', scratch)
return denied`);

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
      if (release.kind === 'requeue') args.push('', release.ahead ?? 0, '', '');
      else if (release.kind === 'retry') args.push('', release.delay, '', release.failedReason);
      else args.push(release.outcome, release.address.keep, release.address.inbox ?? '', release.failedReason ?? '');
    }
    const reply = await EXCHANGE.run(this.#connection, this.#base, args);
    const jobs: TakenJob[] = [];
    for (let at = 3; at < reply.length; at += 6) {
      const [id, data, name, options, progress, counts] = reply.slice(at, at + 6) as string[];
      const [timestamp, runs, failedAttempts, fatalStalls] = counts.split(' ').map(Number);
      jobs.push({ id, token, name, data, options, progress, timestamp, runs, failedAttempts, fatalStalls });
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
