import type { Socket } from 'node:net';
import type { Cluster, ClusterOptions, Redis, RedisOptions } from 'ioredis';
import type { Endpoint } from './endpoint.js';
import { ConnectionError } from './errors.js';
import { loadIoredis } from './peers.js';
import { messageOf, remedyFor } from './redis-errors.js';

export type Client = Redis | Cluster;

/** A client lives for one connection, and neither retries nor resends: `Connection` must know what may have run twice. */
const REQUIRED = {
  retryStrategy: null,
  sentinelRetryStrategy: null,
  reconnectOnError: null,
  maxRetriesPerRequest: null,
  autoResendUnfulfilledCommands: false,
  enableOfflineQueue: true,
  enableAutoPipelining: false,
  // The check needs INFO, which many ACLs deny. A Redis that is loading says so to any command.
  enableReadyCheck: false,
  lazyConnect: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  blockingTimeout: undefined,
  stringNumbers: false,
  replyMapping: 'legacy',
  // Leaves a primary as soon as Sentinel replaces it. Until it is demoted it would accept writes, and then lose them.
  failoverDetector: true,
  // ioredis keeps the process alive this long after closing a socket that was closed already.
  disconnectTimeout: 100,
} as unknown as RedisOptions;

const REQUIRED_ON_CLUSTER = {
  clusterRetryStrategy: null,
  clusterNodeRetryStrategy: null,
  retryDelayOnFailover: 0,
  enableOfflineQueue: true,
  enableAutoPipelining: false,
  enableReadyCheck: false,
  lazyConnect: false,
  scaleReads: 'master',
} as unknown as ClusterOptions;

/** Private parts of ioredis. Without them it only forgets discovered sentinels, and keeps the process alive for longer. */
interface WithSentinels {
  connector?: {
    sentinelIterator?: { sentinels?: object[] };
    failoverDetector?: { sentinels?: { client: Redis }[] } | null;
  };
}

/** So that one frozen sentinel does not hide the others. */
const SENTINEL_TIMEOUT_MS = 1000;

/** Makes ioredis clients for an endpoint, and remembers the cluster nodes and sentinels that earlier ones found. */
export class Dialer {
  /** Where it connects to, without credentials. Known after the first `dial`. */
  address = 'Redis';
  #endpoint: Endpoint;
  /** Cluster nodes, or sentinels in the order to try them. */
  #discovered: object[] = [];
  #secrets: unknown[] = [];

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  dial(): Client {
    const endpoint = this.#endpoint;
    const client = endpoint.kind === 'cluster' ? this.#dialCluster(endpoint) : this.#dialServer(endpoint);
    const options = client.options as RedisOptions & ClusterOptions;
    this.#secrets = [options.password, options.sentinelPassword, options.redisOptions?.password];
    if (client.isCluster) this.address = 'the Redis cluster';
    else if (options.sentinels) this.address = `the Redis master '${options.name}'`;
    else this.address = `Redis at ${options.path ?? `${options.host}:${options.port}`}`;
    return client;
  }

  /** Call before discarding a client that worked: the addresses that were configured may be the ones that have died. */
  learnFrom(client: Client): void {
    const found = client.isCluster
      ? (client as Cluster).nodes().map(({ options: { host, port } }) => ({ host, port }))
      : (client as unknown as WithSentinels).connector?.sentinelIterator?.sentinels;
    if (found?.length) this.#discovered = found;
  }

  /** `client` never got an answer. The next starts at another sentinel, in case the first hangs or is out of date. */
  onUnanswered(client: Client): void {
    const [first, ...rest] = (client.options as RedisOptions).sentinels ?? [];
    if (first) this.#discovered = [...rest, first];
  }

  /** The server that `client` reached has turned out to be one node of a cluster. */
  switchToCluster(client: Redis): void {
    const { host, port, ...redisOptions } = client.options;
    this.#endpoint = { kind: 'cluster', nodes: [{ host, port }], options: { redisOptions } };
  }

  /** The error's text only: ioredis attaches the failed command, which for AUTH holds the password. */
  reasonOf(error: unknown): string {
    let reason = messageOf(error).replace(/\.? script: \w+, on @user_script:\d+\.?$|\.$/, '');
    for (const secret of this.#secrets)
      if (typeof secret === 'string' && secret) reason = reason.replaceAll(secret, '***');
    return reason;
  }

  unusable(error: unknown, waitedMs?: number): ConnectionError {
    const problem = waitedMs === undefined ? 'Could not use' : `Waited ${waitedMs} ms for`;
    const reason = error === undefined ? 'it did not answer' : this.reasonOf(error);
    return new ConnectionError(`${problem} ${this.address}: ${reason}. ${remedyFor(error)}`);
  }

  #dialServer({ url, options: given }: Endpoint & { kind: 'server' }): Redis {
    const { Redis } = loadIoredis();
    const options = { ...given, ...REQUIRED } as RedisOptions & { replyMapping?: 'legacy' };
    if (given.sentinels) {
      options.sentinels = [...(this.#discovered.length > 0 ? this.#discovered : given.sentinels)];
      options.sentinelCommandTimeout ??= SENTINEL_TIMEOUT_MS;
    }
    return url === undefined ? new Redis(options) : new Redis(url, options);
  }

  #dialCluster({ nodes, options: given }: Endpoint & { kind: 'cluster' }): Cluster {
    // Only the queue's node is needed. And a redirection that arrives after `disconnect` adds a node, which must not connect.
    const redisOptions = { ...given.redisOptions, ...REQUIRED, lazyConnect: true };
    const options = { ...given, ...REQUIRED_ON_CLUSTER, redisOptions };
    // A certificate names the host, so ioredis must not replace that with its IP address.
    if (options.redisOptions.tls) options.dnsLookup ??= (host, done) => done(null, host);
    return new (loadIoredis().Cluster)([...nodes, ...this.#discovered] as object[], options as never);
  }
}

export function socketsOf(client: Client): Socket[] {
  const nodes = client.isCluster ? (client as Cluster).nodes() : [client as Redis];
  return nodes.flatMap(({ stream }) => (stream as Socket | undefined) ?? []);
}

export function unrefSockets(client: Client): void {
  const sentinels = (client as unknown as WithSentinels).connector?.failoverDetector?.sentinels ?? [];
  for (const each of [client, ...sentinels.map((sentinel) => sentinel.client)]) {
    // A socket that has closed would add a listener for each `unref`.
    for (const socket of socketsOf(each)) if (!socket.destroyed) socket.unref();
  }
}
