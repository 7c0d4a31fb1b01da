import type { OutputStream } from '../types.js';
import { builtin } from './builtin.js';
import { activeResources } from './drain.js';
import { followOwnerExit } from './exit.js';
import { nodeFlags } from './resolve.js';
import { adoptTerminals } from './terminal.js';
import type { StartMessage } from './threads.js';
import { nextTick } from './timers.js';
import { reportLoadedFiles } from './watch.js';

let capturedStreams: OutputStream[] = [];

/** Waits for the message that `startThread` sent. */
export function onInit(start: (init: unknown) => void): void {
  const { MessagePort, parentPort, receiveMessageOnPort } = builtin('node:worker_threads');
  if (!parentPort) throw new Error("This file is a thread's entry: start it through a pool's `worker` option.");
  reportLoadedFiles(parentPort);
  const onMessage = ({ init, argv, terminals, captured = [], exitWord, grace }: StartMessage): void => {
    if (argv && process.argv.length <= 2) process.argv.push(...argv);
    adoptTerminals(terminals);
    capturedStreams = captured;
    if (exitWord) followOwnerExit(exitWord, grace);
    start(init);
  };
  // Deno's parentPort only looks like a port.
  const received = parentPort instanceof MessagePort ? receiveMessageOnPort(parentPort) : undefined;
  if (received) onMessage(received.message as StartMessage);
  else parentPort.once('message', onMessage);
}

/** How many timers, sockets and requests keep this thread's event loop busy. */
export function countOpenWork(withRequests: boolean): number {
  const ignored = withRequests ? /Immediate|MessagePort/ : /Immediate|MessagePort|Req/;
  return activeResources().filter((type) => !ignored.test(type)).length;
}

export function heapUsedMb(): number {
  const heap = builtin('node:v8').getHeapStatistics();
  // Buffers live outside the heap proper, but a leak of them is as good a reason to recycle.
  return (heap.used_heap_size + heap.external_memory) / 2 ** 20;
}

/** Sends this thread's output to `sink`. Node's own forwarding needs both threads' event loops to turn. */
export function redirectOutput(sink: (stream: OutputStream, chunk: string | Uint8Array) => void): void {
  for (const name of ['stdout', 'stderr'] as const) {
    if (capturedStreams.includes(name)) continue;
    const stream = process[name];
    stream._writev = undefined;
    stream._write = (chunk: string | Uint8Array, encoding, done): void => {
      sink(name, typeof chunk === 'string' && encoding !== 'utf8' ? Buffer.from(chunk, encoding) : chunk);
      done();
    };
  }
}

/** On a thread started for a TypeScript `worker` file, that file. */
export function requestedEntry(): string | undefined {
  return (builtin('node:worker_threads').workerData as { offthreadEntry?: string } | null)?.offthreadEntry;
}

/**
 * The file and line of a module's syntax error, which are also added to its stack. Node keeps them in a hidden field
 * that it prints if the error is uncaught, and copies to the stack only when the error leaves a `vm` script.
 */
export function locateSyntaxError(error: unknown): string | undefined {
  if ((error as Error | undefined)?.name !== 'SyntaxError') return undefined;
  const { stack } = error as Error;
  const find = (): string | undefined => /^((?:file:|\/|[a-z]:\\).*:\d+)\n/i.exec(String((error as Error).stack))?.[1];
  if (find()) return find();
  try {
    builtin('node:vm').runInNewContext('throw error', { error });
  } catch {
    // Without the hidden field, Node has pointed at the script above instead.
    if (!find()) Reflect.set(error as Error, 'stack', stack);
  }
  return find();
}

/** Offers `handle` each unhandled rejection that has no listener. Those that it does not take go their usual way. */
export function catchRejections(handle: (reason: unknown, promise: unknown) => boolean): void {
  // A listener would make Node count every rejection as handled.
  const emit = process.emit as (...args: unknown[]) => boolean;
  let isStrict: boolean | undefined;
  /** In strict mode Node first raises a rejection as an uncaught error, and names its promise only if that is handled. */
  let raised: { isDropped: boolean } | undefined;
  const holdBack = (error: unknown): void => {
    const held = (raised = { isDropped: false });
    nextTick(() => {
      if (!held.isDropped) throw error;
    });
  };
  process.emit = function (this: unknown, ...args: unknown[]): boolean {
    const [event, error, source] = args;
    if (source === 'unhandledRejection' && (event === 'uncaughtException' || event === 'uncaughtExceptionMonitor')) {
      isStrict ??= /^strict\b/.test(
        nodeFlags()
          .join(' ')
          .split(/--unhandled[-_]rejections[= ]/)
          .slice(1)
          .at(-1) ?? '',
      );
      if (isStrict && process.listenerCount('uncaughtException') === 0) {
        if (event === 'uncaughtException') holdBack(error);
        return true;
      }
    }
    const isHeard = emit.apply(this, args);
    if (event !== 'unhandledRejection') return isHeard;
    const held = raised;
    raised = undefined;
    if (held === undefined) return isHeard || handle(error, source);
    held.isDropped = handle(error, source);
    return true;
  } as typeof process.emit;
}
