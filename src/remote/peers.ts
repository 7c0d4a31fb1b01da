import { createRequire } from 'node:module';
import type * as BullMQ from 'bullmq';
import type * as IORedis from 'ioredis';
import { ModuleLoadError } from '../errors.js';

const PEERS = ['bullmq', 'ioredis'];

// The peers are required, not imported: the failure of an `import` could not say what to install.
const load = createRequire(import.meta.url);

export function checkPeers(): void {
  for (const name of PEERS) {
    try {
      load.resolve(name);
    } catch (cause) {
      const message = `offthread/remote needs the package ${name}. Install it with: npm install ${PEERS.join(' ')}`;
      throw new ModuleLoadError(message, { cause });
    }
  }
}

export function loadIoredis(): typeof IORedis {
  return load('ioredis') as typeof IORedis;
}

export function loadBullmq(): typeof BullMQ {
  return load('bullmq') as typeof BullMQ;
}
