import type { MessagePort, TransferListItem } from 'node:worker_threads';
import type { Port } from '../types.js';
import { builtin } from './builtin.js';

const { MessageChannel, receiveMessageOnPort } = builtin('node:worker_threads');

/** Whether `Port.take` sees a message without a turn of the event loop. */
export const receivesWhileBlocked: boolean = true;

/** Two native ends, each for `openPort` on the thread that will use it. */
export function createChannel(): [object, object] {
  const { port1, port2 } = new MessageChannel();
  return [port1, port2];
}

/** `onArrival` is for platforms that deliver messages by event; Node's are taken on demand. */
export const openPort: (native: object, onArrival: () => void) => Port = (native) => {
  const port = native as MessagePort;
  return {
    native,
    post: (message, transfers) => port.postMessage(message, transfers as TransferListItem[]),
    take() {
      let received = receiveMessageOnPort(port);
      while (received?.message === null) received = receiveMessageOnPort(port);
      return received;
    },
    // A thread that runs out of memory runs no exit hook, but its ports close, and then postMessage returns false.
    isPeerGone: () => (port.postMessage(null) as unknown) === false,
    close: () => port.close(),
  };
};
