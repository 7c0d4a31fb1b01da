// Apart from options.ts, so that the public types need none of ioredis's.
import { checkDuration, checkInteger } from '../options.js';
import { parseEndpoint, type Endpoint } from './endpoint.js';
import { checkName, LARGEST_PAYLOAD, type QueueOptions } from './options.js';

export interface QueueConfig extends Required<Omit<QueueOptions, 'connection'>> {
  readonly endpoint: Endpoint;
}

export function configureQueue(options: QueueOptions): QueueConfig {
  const { connection, queue, prefix = 'bull', maxPayload = 16 * 2 ** 20, connectTimeout = 5000 } = options;
  if (checkName('queue', queue).includes(':')) throw new TypeError("queue cannot hold ':'. Use prefix for that.");
  return {
    endpoint: parseEndpoint(connection),
    queue,
    prefix: checkName('prefix', prefix),
    maxPayload: checkInteger('maxPayload', maxPayload, 1, LARGEST_PAYLOAD),
    connectTimeout: checkDuration('connectTimeout', connectTimeout),
    reconnectTimeout: checkDuration('reconnectTimeout', options.reconnectTimeout ?? 20_000),
  };
}
