import type { Redis, RedisOptions } from 'ioredis';
import { ConnectionError } from './errors.js';
import { loadPeers } from './peers.js';

/** A command waits for the connection to come back, and commands arrive in order. We bound the wait ourselves. */
const REQUIRED: RedisOptions = {
  maxRetriesPerRequest: null,
  enableOfflineQueue: true,
  autoResendUnfulfilledCommands: true,
  autoResubscribe: true,
  enableAutoPipelining: false,
  lazyConnect: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  stringNumbers: false,
};

const PREFERRED: RedisOptions = {
  retryStrategy: (tries) => Math.min(tries * 50, 1000),
  maxLoadingRetryTime: 250,
  // ioredis keeps the process alive this long after closing a socket that was closed already.
  disconnectTimeout: 100,
};

/** Opens a connection of our own. A client that the user gave is only copied, and stays theirs to close. */
export function connect(connection: object): Redis {
  const client = createClient(connection);
  // ioredis hears only a socket's first error. A TLS handshake that is cut short has two, and would end the process.
  return client.on('error', () => {
    if (client.stream?.listenerCount('error') === 0) client.stream.on('error', () => {});
  });
}

function createClient(connection: object): Redis {
  if ('duplicate' in connection) {
    const given = connection as Redis;
    if (!given.isCluster) return given.duplicate(REQUIRED);
    const { redisOptions } = given.options as { redisOptions?: RedisOptions };
    const options = { lazyConnect: false, enableOfflineQueue: true, redisOptions: { ...redisOptions, ...REQUIRED } };
    return (connection as { duplicate(nodes: [], options: object): Redis }).duplicate([], options);
  }
  const { Redis } = loadPeers();
  const { url, ...given } = connection as RedisOptions & { url?: string };
  const options = { ...PREFERRED, ...given, ...REQUIRED } as RedisOptions & { replyMapping?: 'legacy' };
  return url === undefined ? new Redis(options) : new Redis(url, options);
}

/** Where a client connects to, without its credentials. */
export function addressOf({ options, isCluster }: Redis): string {
  if (isCluster) return 'the Redis cluster';
  if (options.sentinels) return `the Redis master '${options.name}'`;
  return `Redis at ${options.path ?? `${options.host}:${options.port}`}`;
}

/** The error's text only: ioredis attaches the failed command, which for AUTH holds the password. */
export function reasonOf(client: Redis, error: unknown): string {
  const { message, code } = (error ?? {}) as { message?: string; code?: string };
  const { password, sentinelPassword, redisOptions } = client.options as RedisOptions & { redisOptions?: RedisOptions };
  let reason = (message || code || String(error)).replace(/\.$/, '');
  for (const secret of [password, sentinelPassword, redisOptions?.password]) {
    if (typeof secret === 'string' && secret !== '') reason = reason.replaceAll(secret, '***');
  }
  return reason;
}

/** Whether trying again cannot help. */
export function isRefusal(error: unknown): boolean {
  return /^(WRONGPASS|NOAUTH|ERR invalid password|ERR DB index)/.test((error as Error | undefined)?.message ?? '');
}

export function unreachable(client: Redis, error: unknown, waitedMs?: number): ConnectionError {
  const problem = waitedMs === undefined ? 'Could not use' : `Waited ${waitedMs} ms for`;
  const reason = error === undefined ? 'it did not answer' : reasonOf(client, error);
  return new ConnectionError(`${problem} ${addressOf(client)}: ${reason}. Check that it runs, and the connection.`);
}

/** Sends all commands from this turn's microtasks in one write. Call it from a microtask. */
export function gatherWrites({ stream }: Redis): void {
  if (stream === undefined || stream.writableCorked) return;
  stream.cork();
  process.nextTick(() => stream.uncork());
}
