// The scripts that a server runs. Each can be run again after a lost reply, and works on a Redis that is full.
import { INBOX_MS } from './format.js';
import { Script, type Argument } from './script.js';

/** An exchange takes fewer jobs rather than return much more than this. */
const TAKE_BYTES = 4_000_000;
/**
 * A larger outcome is only announced in the inbox, if it is kept as long as an inbox would be. Redis then holds one
 * copy, and the caller fetches a few megabytes at a time, where a read of the inbox is bounded by count alone.
 */
const LARGE_OUTCOME_BYTES = 262_144;

const PRIORITY = `local active, prioritized = base .. 'active', base .. 'prioritized'
local function priorityScore(id) return (tonumber(call('HGET', base .. id, 'priority')) or 0) * 4294967296 end
local function queueFirst(id) call('ZADD', prioritized, priorityScore(id), id) end
local function queueLast(id) call('ZADD', prioritized, priorityScore(id) + call('INCR', base .. 'pc') % 4294967296, id) end
`;

// The outcome is stored even if the lock has been lost, but a job that another server has locked since is left to it.
// `amount` is how long to keep the outcome, the delay before a retry, or the score with which a job goes back.
const RELEASE = `for i = 9, #ARGV, 7 do
  local id, owner, kind, outcome, amount, inbox, reason = unpack(ARGV, i, i + 6)
  local job = base .. id
  if kind == 'finish' then
    if amount ~= '0' then call('SET', base .. 'offthread:outcome:' .. id, outcome, 'NX', 'PX', amount) end
    local field = 'outcome'
    if #outcome > ${LARGE_OUTCOME_BYTES} and tonumber(amount) >= ${INBOX_MS} then field, outcome = 'stored', '' end
    if inbox ~= '' then redis.pcall('XADD', base .. 'offthread:inbox:' .. inbox, 'NOMKSTREAM', '*', 'id', id, field, outcome) end
  end
  local lock = job .. ':lock'
  if (call('GET', lock) or owner) == owner then
    local wasActive = call('LREM', active, '-1', id) == 1
    if kind == 'finish' and reason == '' then
      if not wasActive then unqueue(id) end
      call('DEL', job, lock)
    elseif call('DEL', lock) and wasActive and call('EXISTS', job) == 1 then
      if kind == 'requeue' and amount == '' then queueFirst(id)
      elseif kind == 'requeue' then call('ZADD', prioritized, amount, id)
      else
        call('HINCRBY', job, 'atm', '1')
        call('HSET', job, 'failedReason', reason)
        if kind == 'finish' then
          call('HSET', job, 'finishedOn', now)
          call('ZADD', base .. 'failed', now, id)
        elseif amount == '0' then queueLast(id)
        else
          call('HSET', job, 'delay', amount)
          delayJob(id, now + amount)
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
// The counter `pc` starts again only when it nears its limit, as a job that is given back keeps its old number.
const TAKE = `local reply, taken, bytes = { isFull, 0, 0 }, {}, 0
local function describe(id, isNew, score)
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
  reply[n + 6] = (f[5] or '0') .. ' ' .. runs .. ' ' .. (f[7] or '0') .. ' ' .. (f[9] and (f[8] or '1') or '0') .. ' ' .. (score or '')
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
    if describe(ids[i], true, step == 2 and ids[i + 1]) then taken[#taken + 1] = ids[i] end
  end
  hasMore = hasMore or used > wanted
  return used
end
local ids = isPlain and {} or call('LRANGE', base .. 'wait', -wanted - 1, '-1')
local fromWait, fromPrioritized = take(ids, #ids, 1, -1), 0
if not hasMore then
  ids = call('ZRANGE', prioritized, '0', string.format('%d', wanted), 'WITHSCORES')
  fromPrioritized = take(ids, 1, #ids, 2)
  if not hasMore and (tonumber(call('GET', base .. 'pc')) or 0) > 2147483648 then call('DEL', base .. 'pc') end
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
export const EXCHANGE = new Script<Argument[]>(`${PRIORITY}
local token, count, lockMs, now, isRepeat = ARGV[2], tonumber(ARGV[3]), ARGV[4], ARGV[5], ARGV[6]
local briefCount, briefNames = tonumber(ARGV[7]), ARGV[8]
local attempt = redis.pcall('SET', KEYS[1], '', 'XX')
local isFull = attempt and attempt.err and 1 or 0
if isFull == 1 then allowWhenFull() end
${RELEASE}${PROMOTE}${LIMIT}${TAKE}`);

// A lock that ran out while Redis was away is taken again, unless the job has been queued again meanwhile.
export const HEARTBEAT = new Script<(string | 0)[]>(`allowWhenFull()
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
export const RECOVER_STALLED = new Script<string[]>(`${PRIORITY}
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
      queueFirst(id)
      stalled[#stalled + 1] = id
    end
    call('LREM', active, '1', id)
  end
end
if #stalled > 0 then wakeServer() end
return stalled`);

/** Every command of the scripts above, with K for a key. Only the number of arguments matters. */
export const NEEDED_COMMANDS =
  `GET K,SET K 1,DEL K,EXISTS K,INCR K,INCRBY K 1,PEXPIRE K 1,PTTL K,HGET K 1,HMGET K 1,HSET K 1 1,
HINCRBY K 1 1,LLEN K,LPOS K 1,LPUSH K 1,LRANGE K 0 0,LREM K 0 1,LTRIM K 0 0,XADD K * 1 1,ZADD K 1 1,ZRANGE K 0 0,
ZRANGEBYSCORE K 0 0,ZREM K 1,ZREMRANGEBYRANK K 0 0,ZREVRANGEBYSCORE K 0 0,BZPOPMIN K 1`.split(/,\s*/);

// Redis does not roll a script back, so a command that is denied half way through one would damage the queue.
export const FIND_DENIED = new Script<string[]>(`allowWhenFull()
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
