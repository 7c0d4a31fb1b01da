// What a server checks before it says that it is serving.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { waitUntil } from '../task/wait.js';
import { Backoff } from './backoff.js';
import type { Connection } from './connection.js';
import type { Dialer } from './dialer.js';
import { isMisconfigured, isTransient } from './redis-errors.js';
import type { ServerStore } from './server-store.js';

/** Throws a `ConnectionError` unless Redis is a primary that lets a server run all its commands, within `timeout`. */
export async function checkAccess(
  store: ServerStore,
  dialer: Dialer,
  timeout: number,
  signal: AbortSignal,
): Promise<void> {
  let lastError: unknown;
  let verdict: 'usable' | 'unusable' | 'abandoned' | undefined;
  const probe = async (): Promise<void> => {
    for (const backoff = new Backoff(); verdict === undefined;) {
      try {
        const denied = await store.findDenied();
        lastError = new Error(`NOPERM the user may not run ${denied.join(', ')}`);
        verdict = denied.length === 0 ? 'usable' : 'unusable';
      } catch (error) {
        lastError = error;
        if (isMisconfigured(error) || !isTransient(error)) verdict = 'unusable';
        else await backoff.pause();
      }
    }
  };
  try {
    const isDone = await waitUntil((fire) => (void probe().then(fire), () => {}), { timeout, signal });
    // If this thread was busy all that time, the socket's error has yet to be read.
    if (!isDone) await nextTurn();
    if (verdict !== 'usable') throw dialer.unusable(lastError, verdict ? undefined : timeout);
  } finally {
    verdict ??= 'abandoned';
  }
}

/** Gives warnings about Redis's settings, and throws if it is too old. Without the right to run INFO it finds nothing. */
export async function checkSettings(connection: Connection, dialer: Dialer): Promise<string[]> {
  const info = await connection.send((client) => client.info()).catch(() => '');
  const [, major, minor] = /^redis_version:(\d+)\.(\d+)/m.exec(info) ?? [];
  if (Number(major) * 100 + Number(minor) < 602) {
    throw dialer.unusable(new Error(`its version is ${major}.${minor}, and 6.2 or later is needed`));
  }
  const [, policy = 'noeviction'] = /^maxmemory_policy:(\S+)/m.exec(info) ?? [];
  return policy === 'noeviction' ? [] : [`maxmemory-policy is ${policy}, so Redis may evict calls. Use noeviction.`];
}
