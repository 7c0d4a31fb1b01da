// Counts a server's threads across reloads. Import it before any pool is made.
import { subscribe } from 'node:diagnostics_channel';

const shared = globalThis as { liveThreads?: Set<unknown> };
if (shared.liveThreads === undefined) {
  const live = (shared.liveThreads = new Set());
  subscribe('offthread:thread:start', (message) => live.add((message as { threadId: number }).threadId));
  subscribe('offthread:thread:end', (message) => live.delete((message as { threadId: number }).threadId));
}

export const countThreads = (): number => shared.liveThreads!.size;
