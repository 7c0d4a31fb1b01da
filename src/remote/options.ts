import { checkDuration, checkInteger, checkNumber, checkOptions, show } from '../options.js';
import { CALL_OPTIONS, checkCallOptions } from '../pool/bind.js';
import type { CallOptions } from '../pool/executor.js';

/** What a caller and a server both need. They meet where `connection`, `queue` and `prefix` agree. */
export interface QueueOptions {
  /** A `redis://` or `rediss://` URL, ioredis options (which may hold a `url`), or an ioredis client to copy. */
  connection: string | URL | object;
  queue: string;
  /** Starts every key in Redis. Default 'bull'. */
  prefix?: string | undefined;
  /** The most bytes in one call's arguments, or in its outcome. Default 16 MiB. */
  maxPayload?: number | undefined;
  /** Milliseconds to try for the first connection. Default 5 000. */
  connectTimeout?: number | undefined;
}

/** How a call is stored. Set them on the executor, or for one call with `with`. */
export interface DeliveryOptions {
  /** How many times a call that faults is tried in all. Default 1. */
  attempts?: number | undefined;
  /** Milliseconds before the next attempt. An exponential delay doubles each time; `jitter` is from 0 to 1. */
  backoff?: number | { type: 'fixed' | 'exponential'; delay: number; jitter?: number } | undefined;
  /** Milliseconds before the call may start. */
  delay?: number | undefined;
  /** Milliseconds for which `attach` can still get the outcome. Default one hour. */
  keepResults?: number | undefined;
}

export interface RemoteCallOptions extends CallOptions, DeliveryOptions {}

export interface RemoteExecutorOptions extends QueueOptions, DeliveryOptions {
  /** Milliseconds that Redis may stay silent, once reached, before pending tasks fault. Default 20 000. */
  reconnectTimeout?: number | undefined;
}

export const QUEUE_OPTIONS = ['connection', 'queue', 'prefix', 'maxPayload', 'connectTimeout'];
export const DELIVERY_OPTIONS = ['attempts', 'backoff', 'delay', 'keepResults'];
/** As base64, much more would not fit in a string. */
export const LARGEST_PAYLOAD = 268_435_456;
export const MAX_PRIORITY = 1_000_000;
export const DEFAULT_KEEP_MS = 3_600_000;
/** Ten years. BullMQ packs a due time and a counter into one float, which later times would overflow. */
export const LONGEST_MS = 315_360_000_000;

export interface QueueConfig extends Required<QueueOptions> {
  connection: object;
}

export function configureQueue(options: QueueOptions): QueueConfig {
  const { connection, queue, prefix = 'bull', maxPayload = 16 * 2 ** 20, connectTimeout = 5000 } = options;
  if (checkName('queue', queue).includes(':')) throw new TypeError("queue cannot hold ':'. Use prefix for that.");
  return {
    connection: checkConnection(connection),
    queue,
    prefix: checkName('prefix', prefix),
    maxPayload: checkInteger('maxPayload', maxPayload, 1, LARGEST_PAYLOAD),
    connectTimeout: checkDuration('connectTimeout', connectTimeout),
  };
}

export function checkName(name: string, value: unknown): string {
  if (typeof value === 'string' && value !== '') return value;
  throw new TypeError(`${name} must be a string that is not empty, but is ${show(value)}.`);
}

export function checkDelivery({ attempts, backoff, delay, keepResults }: DeliveryOptions): void {
  if (attempts !== undefined) checkInteger('attempts', attempts, 1, 1_000_000);
  if (delay !== undefined) checkNumber('delay', delay, 0, LONGEST_MS);
  if (keepResults !== undefined) checkDuration('keepResults', keepResults);
  if (backoff === undefined) return;
  if (typeof backoff !== 'object') return void checkNumber('backoff', backoff, 0, LONGEST_MS);
  checkOptions('backoff', backoff, ['type', 'delay', 'jitter']);
  if (backoff.type !== 'fixed' && backoff.type !== 'exponential') {
    throw new TypeError(`backoff.type must be 'fixed' or 'exponential', but is ${show(backoff.type)}.`);
  }
  checkNumber('backoff.delay', backoff.delay, 0, LONGEST_MS);
  if (backoff.jitter !== undefined) checkNumber('backoff.jitter', backoff.jitter, 0, 1);
}

export function checkRemoteCallOptions(options: RemoteCallOptions): void {
  checkCallOptions(options, [...CALL_OPTIONS, ...DELIVERY_OPTIONS]);
  if (options.priority !== undefined) checkInteger('priority', options.priority, -MAX_PRIORITY, MAX_PRIORITY);
  checkDelivery(options);
}

/** No error here shows the value, which may hold a password. Gives a client, or options. */
function checkConnection(connection: unknown): object {
  if (typeof connection === 'string' || connection instanceof URL) return { url: checkUrl(String(connection)) };
  if (typeof connection !== 'object' || connection === null || Array.isArray(connection)) {
    throw new TypeError("connection must be a URL such as 'redis://host:6379', ioredis options or an ioredis client.");
  }
  const isClient = 'duplicate' in connection;
  if (isClient && !('defineCommand' in connection)) {
    throw new TypeError('connection is a client of another library than ioredis. Pass its URL instead.');
  }
  const { url, keyPrefix } = (isClient ? Reflect.get(connection, 'options') : connection) as Record<string, unknown>;
  if (keyPrefix) throw new TypeError('BullMQ cannot work with connection.keyPrefix. Use the prefix option.');
  return isClient ? connection : { ...connection, url: url === undefined ? undefined : checkUrl(String(url)) };
}

function checkUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // With a bare '/', '?' or '#' in the password, a part of it would be taken for the address.
  const isWhole = url?.hostname && /^(\/\d*)?$/.test(url.pathname) && !url.hash && !url.search.includes('@');
  if (isWhole && /^rediss?:$/.test(url.protocol) && !/%(?![\da-f]{2})/i.test(text)) return url.href;
  throw new TypeError(
    'The connection URL must have the form redis[s]://[[user]:password@]host[:port][/db]. Percent-encode the password.',
  );
}
