// The one extra thread of a child process. It kills the process once the owner has ended, whatever the main thread is
// stuck in. Where the main thread cannot read a pipe without its event loop, it also reads the owner's pipe for it.
import type { MessagePort } from 'node:worker_threads';
import { builtin } from '../platform/node/builtin.js';
import { MessageReader, type Message } from './framing.js';
import type { Inbox } from './inbox.js';
import { Fd } from './protocol.js';

/** How long a main thread that is not stuck gets to run its exit hooks. */
const EXIT_HOOKS_MS = 200;

const SOURCE = `
const { Socket } = process.getBuiltinModule('node:net');
const relay = process.getBuiltinModule('node:worker_threads').workerData;
const read = (fd) => new Socket({ fd, readable: true, writable: false }).on('error', () => {}).resume();
read(${Fd.Lifeline}).on('close', () => setTimeout(() => process.kill(process.pid, 'SIGKILL'), ${EXIT_HOOKS_MS}));
if (relay) read(${Fd.FromOwner}).on('data', (chunk) => relay.postMessage(chunk)).on('close', () => relay.close());
`;

/** Returns without waiting for the thread, which needs nothing more from this one. */
export function startWatchdog(relay?: MessagePort): void {
  const { Worker } = builtin('node:worker_threads');
  // Without these, it would load the program's `--import` modules, and open this process's output streams.
  const bare = { execArgv: [], env: {}, stdout: true, stderr: true };
  new Worker(SOURCE, { ...bare, eval: true, workerData: relay, transferList: relay && [relay] }).unref();
}

/** The owner's messages, as the watchdog thread passes them on. */
export class RelayedInbox implements Inbox {
  readonly #reader = new MessageReader();
  readonly #port: MessagePort;

  constructor(onArrival: () => void, onClose: () => void) {
    const { port1, port2 } = new (builtin('node:worker_threads').MessageChannel)();
    this.#port = port1;
    port1.on('message', (chunk: Uint8Array) => {
      this.#push(chunk);
      onArrival();
    });
    port1.once('close', onClose).unref();
    startWatchdog(port2);
  }

  take(): Message | undefined {
    const { receiveMessageOnPort } = builtin('node:worker_threads');
    const { messages } = this.#reader;
    for (let received; messages.length === 0 && (received = receiveMessageOnPort(this.#port));) {
      this.#push(received.message as Uint8Array);
    }
    return messages.shift();
  }

  /** Every `take` looks. */
  expire(): void {}

  #push({ buffer, byteOffset, length }: Uint8Array): void {
    this.#reader.push(Buffer.from(buffer, byteOffset, length));
  }
}
