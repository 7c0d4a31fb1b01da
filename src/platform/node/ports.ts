import type { MessagePort, TransferListItem } from 'node:worker_threads';
import type { Port } from '../types.js';
import { builtin } from './builtin.js';
import { hasSharedMemory } from './event-loop.js';

const { MessageChannel, receiveMessageOnPort } = builtin('node:worker_threads');

/** Whether `Port.take` sees a message without a turn of the event loop. */
export const receivesWhileBlocked: boolean = true;

/** Two native ends, each for `openPort` on the thread that will use it. */
export function createChannel(): [object, object] {
  const { port1, port2 } = new MessageChannel();
  return [port1, port2];
}

/** The same, for this thread and one that `startThread` is about to start. */
export const createThreadChannel: () => [object, object] = createChannel;

/** With shared memory, messages are taken on demand. Without, only `onArrival` can tell that there is one. */
export function openPort(native: object, onArrival: () => void): Port {
  const port = native as MessagePort;
  const arrived: { message: unknown }[] = [];
  if (!hasSharedMemory) port.on('message', (message) => arrived.push({ message }) && onArrival()).unref();
  return {
    native,
    post: (message, transfers) => port.postMessage(message, transfers as TransferListItem[]),
    take() {
      let received = arrived.shift() ?? receiveMessageOnPort(port);
      while (received?.message === null) received = arrived.shift() ?? receiveMessageOnPort(port);
      return received;
    },
    // A thread that runs out of memory runs no exit hook, but its ports close, and then postMessage returns false.
    isPeerGone: () => (port.postMessage(null) as unknown) === false,
    close: () => port.close(),
  };
}
