import type { TransferListItem, Worker } from 'node:worker_threads';
import type { NativeThread, OutputStream, ThreadEnd, ThreadOptions } from '../types.js';
import { builtin } from './builtin.js';

/** Starts a thread that does not keep the process alive, and sends it `greeting`. `onEnd` is called once. */
export function startThread(
  options: ThreadOptions,
  greeting: unknown,
  transfers: object[],
  onEnd: (end: ThreadEnd) => void,
): NativeThread {
  const worker = options.worker ? (options.worker() as Worker) : startOwnEntry(options);
  let error: unknown;
  worker.on('error', (thrown) => (error ??= thrown));
  worker.once('exit', (exitCode) => onEnd({ exitCode, error }));
  worker.postMessage(greeting, transfers as TransferListItem[]);
  worker.unref();
  return {
    id: worker.threadId,
    terminate() {
      void worker.terminate();
      // terminate() takes a reference, which a thread stuck in a native call would hold.
      worker.unref();
    },
  };
}

function startOwnEntry({ resourceLimits }: ThreadOptions): Worker {
  const { Worker } = builtin('node:worker_threads');
  const entry = new URL(ENTRY, import.meta.url);
  // An inherited --input-type makes Node refuse a file as the entry, but not an import of one.
  const flags = [...process.execArgv, process.env.NODE_OPTIONS ?? ''];
  if (!flags.some((flag) => flag.includes('--input-type'))) return new Worker(entry, { resourceLimits });
  return new Worker(`import(${JSON.stringify(entry.href)})`, { eval: true, resourceLimits });
}

// Not a literal in place, so that bundlers do not try to follow it.
const ENTRY = './thread.js';

/** Throws if this platform cannot honour an option about a thread's memory. */
export function checkMemoryOption(_name: string): void {}

/** Writes what a thread printed. */
export function writeOutput(stream: OutputStream, chunk: string | Uint8Array): void {
  process[stream].write(chunk);
}

/** Calls `flush` as this process or thread exits, when nothing asynchronous can run any more. */
export function beforeExit(flush: () => void): void {
  process.on('exit', flush);
}
