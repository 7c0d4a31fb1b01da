import { createRequire } from 'node:module';
import type * as BullMQ from 'bullmq';
import type { Redis } from 'ioredis';
import { ModuleLoadError } from '../errors.js';

const PEERS = ['bullmq', 'ioredis'];

interface Peers {
  readonly bullmq: typeof BullMQ;
  readonly Redis: typeof Redis;
}

let peers: Peers | undefined;

/** Not an `import`, whose failure could not say what to install. */
export function loadPeers(): Peers {
  if (peers) return peers;
  const load = createRequire(import.meta.url);
  for (const name of PEERS) {
    try {
      load.resolve(name);
    } catch (cause) {
      const message = `offthread/remote needs the package ${name}. Install it with: npm install ${PEERS.join(' ')}`;
      throw new ModuleLoadError(message, { cause });
    }
  }
  return (peers = { bullmq: load('bullmq') as typeof BullMQ, Redis: load('ioredis') as typeof Redis });
}
