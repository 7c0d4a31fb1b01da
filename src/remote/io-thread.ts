// What `IoThreadTracker` calls on its thread: a `QueueClient` that goes on while the caller's own thread is blocked.
import type { CallRequest } from './caller-store.js';
import type { QueueConfig } from './config.js';
import { loadIoredis } from './peers.js';
import { QueueClient } from './queue-client.js';
import type { CallListener, TrackedCall } from './tracked-call.js';

export type Event = Parameters<CallListener>;

let client: QueueClient;
let events: Event[] = [];
let onEvent: (() => void) | undefined;

export function start(config: QueueConfig, inbox: string): void {
  loadIoredis();
  client = new QueueClient(config, inbox, (...event) => {
    events.push(event);
    onEvent?.();
  });
}

export function onReached(): void {
  client.onReached();
}

export function add(call: TrackedCall): void {
  // Each thread has its own `now()`.
  client.add({ ...call, lookUpAt: 0 });
}

export function request(request: CallRequest): void {
  client.request(request);
}

export function flush(): Promise<void> {
  return client.flush();
}

/** Waits for events, unless there are no calls that could have any. */
export async function nextEvents(): Promise<Event[]> {
  if (events.length === 0 && client.calls.size > 0) await new Promise<void>((resolve) => (onEvent = resolve));
  const batch = events;
  events = [];
  onEvent = undefined;
  return batch;
}

export function close(): void {
  client.close();
  onEvent?.();
}
