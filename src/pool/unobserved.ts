import { diagnosticChannel } from '../platform/index.js';

/** On an owner: a task on one of its threads has faulted, and nothing there observed it. */
export function reportUnobserved(error: unknown, threadId: number): void {
  const channel = diagnosticChannel('offthread:task:unobserved');
  if (channel.hasSubscribers) channel.publish({ threadId, error });
  else
    console.error(
      'offthread: a task faulted on a thread, and nothing observed it. Await it, or call ignore().\n',
      error,
    );
}
