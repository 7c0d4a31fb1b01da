import { setTimeout } from 'node:timers/promises';

/** Answers in 2 ms, except that the primary stalls on every twentieth key. */
export async function read(replica: 'primary' | 'secondary', key: number, signal?: AbortSignal): Promise<string> {
  await setTimeout(replica === 'primary' && key % 20 === 19 ? 400 : 2, undefined, { signal });
  return `value ${key}`;
}
