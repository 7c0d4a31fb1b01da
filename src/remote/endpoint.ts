// Turns every form of the `connection` option into plain data. No error here shows the value: it may hold a password.
import dns from 'node:dns';
import type { Cluster, ClusterOptions, Redis, RedisOptions } from 'ioredis';

/** Where Redis is. Sentinel is a `server` whose options name sentinels, as it is for ioredis. */
export type Endpoint =
  | { readonly kind: 'server'; readonly url?: string; readonly options: RedisOptions }
  | { readonly kind: 'cluster'; readonly nodes: readonly unknown[]; readonly options: ClusterOptions };

/** Options that `Connection` replaces with its own. Without them, the rest can be copied to another thread. */
const REPLACED = ['retryStrategy', 'reconnectOnError', 'sentinelRetryStrategy', 'sentinelReconnectStrategy'];
const REPLACED_ON_CLUSTER = ['clusterRetryStrategy', 'clusterNodeRetryStrategy'];
const MULTI_HOST_URL = /^(rediss?)\+(cluster|sentinel):\/\/([^/?#]*@)?([^/?#@]+)(.*)$/i;

export function parseEndpoint(connection: unknown): Endpoint {
  if (typeof connection === 'string' || connection instanceof URL) return fromUrl(String(connection), {});
  if (typeof connection !== 'object' || connection === null || Array.isArray(connection)) {
    throw new TypeError("connection must be a URL such as 'redis://host:6379', ioredis options or an ioredis client.");
  }
  const isClient = 'duplicate' in connection;
  if (isClient && !('defineCommand' in connection)) {
    throw new TypeError('connection is a client of another library than ioredis. Pass its URL instead.');
  }
  const { url, ...options } = (isClient ? Reflect.get(connection, 'options') : connection) as RedisOptions & {
    url?: unknown;
  };
  if (options.keyPrefix) throw new TypeError('BullMQ cannot work with connection.keyPrefix. Use the prefix option.');
  if (isClient) return fromClient(connection as Redis | Cluster);
  const kept = without(options, REPLACED);
  return url === undefined ? { kind: 'server', options: kept } : fromUrl(String(url), kept);
}

function fromClient(client: Redis | Cluster): Endpoint {
  if (client.isCluster) {
    const { redisOptions = {}, ...options } = (client as Cluster).options;
    // ioredis fills these in with Node's own functions, and will do so again.
    if (options.dnsLookup === dns.lookup) delete options.dnsLookup;
    if (options.resolveSrv === dns.resolveSrv) delete options.resolveSrv;
    const nodes = Reflect.get(client, 'startupNodes') as unknown[];
    const kept = { ...without(options, REPLACED_ON_CLUSTER), redisOptions: without(redisOptions, REPLACED) };
    return { kind: 'cluster', nodes, options: kept };
  }
  // `select()` changes the client's condition, not its options. While it reconnects, the old condition has it.
  const { condition, prevCondition, options } = client as Redis & { prevCondition?: Redis['condition'] };
  const db = (prevCondition ?? condition)?.select ?? options.db;
  return { kind: 'server', options: { ...without(options, REPLACED), db } };
}

function fromUrl(text: string, options: RedisOptions): Endpoint {
  const [, scheme, topology, credentials = '', hosts, rest] = MULTI_HOST_URL.exec(text) ?? [];
  if (topology === undefined) return { kind: 'server', url: parseUrl(text, /^(\/\d*)?$/).href, options };

  const isCluster = topology.toLowerCase() === 'cluster';
  const path = isCluster ? /^(\/0?)?$/ : /^\/[^/]+(\/\d*)?$/;
  const urls = hosts.split(',').map((host) => parseUrl(`${scheme}://${credentials}${host}${rest}`, path));
  const addresses = urls.map(({ hostname, port }) => ({
    host: hostname.replace(/^\[|\]$/g, ''),
    port: Number(port || (isCluster ? 6379 : 26379)),
  }));
  const [{ protocol, username, password, pathname, searchParams }] = urls;
  const all: RedisOptions = { ...options, ...Object.fromEntries(searchParams) };
  if (all.family !== undefined) all.family = Number(all.family);
  if (username) all.username = decodeURIComponent(username);
  if (password) all.password = decodeURIComponent(password);
  if (protocol === 'rediss:') all.tls ??= {};
  if (isCluster) return { kind: 'cluster', nodes: addresses, options: { redisOptions: all } };

  const [, name, db] = pathname.split('/');
  if (db) all.db = Number(db);
  if (protocol === 'rediss:')
    Object.assign(all, { enableTLSForSentinelMode: true, sentinelTLS: all.sentinelTLS ?? all.tls });
  return { kind: 'server', options: { ...all, sentinels: addresses, name: decodeURIComponent(name) } };
}

function parseUrl(text: string, path: RegExp): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // With a bare '/', '?' or '#' in the password, a part of it would be taken for the address.
  const isWhole = url?.hostname && path.test(url.pathname) && !url.hash && !url.search.includes('@');
  if (isWhole && /^rediss?:$/.test(url.protocol) && !/%(?![\da-f]{2})/i.test(text)) return url;
  throw new TypeError(
    'The connection URL must have the form redis[s]://[[user]:password@]host[:port][/db], or the same with ' +
      'redis[s]+cluster://HOST,HOST or redis[s]+sentinel://HOST,HOST/MASTER[/db]. Percent-encode the password.',
  );
}

function without<T extends object>(options: T, names: readonly string[]): T {
  return Object.fromEntries(Object.entries(options).filter(([name]) => !names.includes(name))) as T;
}
