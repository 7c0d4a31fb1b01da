import { setTimeout } from 'node:timers/promises';

/** Takes 100 ms. The first time, service 7 fails and service 13 hangs. */
export async function quote(service: number, attempt: number, signal: AbortSignal): Promise<number> {
  await setTimeout(service === 13 && attempt === 0 ? 60_000 : 100, undefined, { signal });
  if (service === 7 && attempt === 0) throw new Error('Service 7 is unavailable.');
  return service;
}
