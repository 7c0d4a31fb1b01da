import { checkDuration, checkInteger, checkNumber, checkOptions, show } from '../options.js';
import { CALL_OPTIONS, checkCallOptions } from '../pool/bind.js';
import type { CallOptions } from '../pool/executor.js';

/** What a caller and a server both need. They meet where `connection`, `queue` and `prefix` agree. */
export interface QueueOptions {
  /**
   * A URL, ioredis options (which may hold a `url`), or an ioredis client to copy. The URL is `redis://HOST`,
   * `redis+cluster://HOST,HOST` or `redis+sentinel://HOST,HOST/MASTER`, with `rediss` for TLS.
   */
  connection: string | URL | object;
  queue: string;
  /** Starts every key in Redis. Default 'bull'. */
  prefix?: string | undefined;
  /** The most bytes in one call's arguments, or in its outcome. Default 16 MiB. */
  maxPayload?: number | undefined;
  /** Milliseconds to try for the first connection. Default 5 000. */
  connectTimeout?: number | undefined;
  /**
   * Milliseconds that Redis may stay away, once reached, before a caller's pending tasks fault. A server never gives
   * up. Both replace a connection that has been silent for a quarter of this, at most 5 000. Default 20 000.
   */
  reconnectTimeout?: number | undefined;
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

export interface RemoteCallOptions extends Omit<CallOptions, 'key' | 'longRunning'>, DeliveryOptions {}

export interface RemoteExecutorOptions extends QueueOptions, DeliveryOptions {}

export const QUEUE_OPTIONS = ['connection', 'queue', 'prefix', 'maxPayload', 'connectTimeout', 'reconnectTimeout'];
export const DELIVERY_OPTIONS = ['attempts', 'backoff', 'delay', 'keepResults'];
/** As base64, much more would not fit in a string. */
export const LARGEST_PAYLOAD = 268_435_456;
export const MAX_PRIORITY = 1_000_000;
export const DEFAULT_KEEP_MS = 3_600_000;
/** Ten years. BullMQ packs a due time and a counter into one float, which later times would overflow. */
export const LONGEST_MS = 315_360_000_000;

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
