// Every change to a queue is one Lua script on BullMQ's keys. BullMQ's own scripts move one job at a time, cannot run
// on a full Redis, and cannot store an outcome in the same step. docs/remote-format.md lists the keys.
import { createHash } from 'node:crypto';
import type { Connection } from './connection.js';
import type { QueueConfig } from './config.js';
import { messageOf } from './redis-errors.js';

export type Argument = string | number;

/** Lua's `unpack` fails at about 8,000 values, so a script handles this many jobs at most. */
export const MOST_JOBS_PER_SCRIPT = 512;

/**
 * The two declared keys are never written. They route the script to the queue's node of a cluster, and while the
 * queue's slot migrates they make both nodes refuse the script with TRYAGAIN before it starts. Otherwise it could run
 * against half of the queue's keys, or stop part way through, and Redis does not roll back.
 */
const FENCES = ['offthread:fence', 'offthread:fence2'];

/**
 * `allowWhenFull` lets the script go on at `maxmemory`: Redis refuses only a script's first write, and never PERSIST.
 * On a replica it fails with READONLY, so a script notices a failover even if it has nothing else to write.
 * BullMQ orders `prioritized` by priority × 2³² + a counter, and `delayed` by due time × 2¹² + a counter.
 */
const PRELUDE = `local call, base = redis.call, ARGV[1]
local function allowWhenFull() call('PERSIST', KEYS[1]) end
local function wakeServer() call('ZADD', base .. 'marker', '0', '0') end
local function nextDue()
  local score = call('ZRANGE', base .. 'delayed', '0', '0', 'WITHSCORES')[2]
  return score and math.floor(score / 4096)
end
local function delayJob(id, due)
  local last = call('ZREVRANGEBYSCORE', base .. 'delayed', due * 4096 + 4094, due * 4096, 'WITHSCORES', 'LIMIT', 0, 1)[2]
  call('ZADD', base .. 'delayed', last and last + 1 or due * 4096, id)
  call('ZADD', base .. 'marker', nextDue(), '1')
end
local function unqueue(id)
  if call('ZREM', base .. 'prioritized', id) + call('ZREM', base .. 'delayed', id) > 0 then return end
  for _, list in ipairs({ 'active', 'wait', 'paused' }) do call('LREM', base .. list, 0, id) end
end
`;

/** Starts every key of the queue. */
export function keyPrefix({ prefix, queue }: QueueConfig): string {
  return `${prefix}:${queue}:`;
}

export class Script<Reply> {
  readonly #source: string;
  readonly #digest: string;

  /** In `body`, `base` is the queue's key prefix, and the arguments start at `ARGV[2]`. */
  constructor(body: string) {
    this.#source = PRELUDE + body;
    this.#digest = createHash('sha1').update(this.#source).digest('hex');
  }

  run(connection: Connection, base: string, args: readonly Argument[]): Promise<Reply> {
    const all = [FENCES.length, base + FENCES[0], base + FENCES[1], base, ...args];
    return connection.send((client, loaded) => {
      const inFull = (): Promise<unknown> => (loaded.add(this.#digest), client.call('eval', [this.#source, ...all]));
      if (!loaded.has(this.#digest)) return inFull();
      return client
        .call('evalsha', [this.#digest, ...all])
        .catch((error: unknown) => (messageOf(error).startsWith('NOSCRIPT') ? inFull() : Promise.reject(error)));
    }) as Promise<Reply>;
  }
}
