import type { TransferListItem, Worker, WorkerOptions } from 'node:worker_threads';
import type { NativeThread, OutputStream, ThreadEnd, ThreadOptions } from '../types.js';
import { builtin } from './builtin.js';
import { createExitWord, dropExitWord, type ExitWord } from './exit.js';
import { resumeSoon, startWithoutWaiting, waitsForDebugger } from './inspector.js';
import { isFile, locate, nodeFlags, ownUrl, shareProgramPath, toPath } from './resolve.js';
import { describeTerminals, type Terminals } from './terminal.js';
import { isTypeScript } from './typescript.js';
import { relayLoadedFiles } from './watch.js';

/** The first message that a thread gets: `init`, and what makes its `process` look like its owner's. */
export interface StartMessage {
  readonly init: unknown;
  /** For a thread from the user's own factory, which was not given them as an option. */
  readonly argv: string[] | undefined;
  readonly terminals: Terminals;
  readonly exitWord: ExitWord | undefined;
  readonly grace: number | undefined;
}

/** Starts a thread that does not keep the process alive, and sends it `init`. `onEnd` is called once. */
export function startThread(
  options: ThreadOptions,
  init: unknown,
  transfers: object[],
  onEnd: (end: ThreadEnd) => void,
): NativeThread {
  shareProgramPath();
  const worker = options.worker ? (options.worker() as Worker) : startEntry(options);
  if (typeof worker?.on !== 'function') {
    throw new TypeError("The worker option must return a Worker from 'node:worker_threads', or be its entry's URL.");
  }
  relayLoadedFiles(worker);
  if (options.worker && waitsForDebugger()) resumeSoon(worker);
  const { grace } = options;
  const exitWord = createExitWord(grace);
  let error: unknown;
  worker.on('error', (thrown) => (error ??= explainEntry(thrown)));
  worker.once('exit', (exitCode) => {
    dropExitWord(exitWord);
    onEnd({ exitCode, error });
  });
  const argv = options.worker && process.argv.slice(2);
  const message: StartMessage = { init, argv, terminals: describeTerminals(), exitWord, grace };
  worker.postMessage(message, transfers as TransferListItem[]);
  worker.unref();
  return {
    id: worker.threadId,
    terminate() {
      dropExitWord(exitWord);
      void worker.terminate();
      // terminate() takes a reference, which a thread stuck in a native call would hold.
      worker.unref();
    },
  };
}

/** A worker that the program starts itself has no loader for a TypeScript entry. */
function explainEntry(error: Error & { code?: string }): Error {
  if (error?.code === 'ERR_UNKNOWN_FILE_EXTENSION') {
    error.message += ". For a TypeScript entry, pass the URL itself: worker: new URL('./worker.ts', import.meta.url)";
  }
  return error;
}

function startEntry({ resourceLimits, workerEntry }: ThreadOptions): Worker {
  const given = workerEntry && locate(workerEntry);
  if (given && !isFile(given)) throw new Error(`The worker option names ${given}, which does not exist.`);
  // TypeScript needs a loader first, so offthread's own entry imports it.
  const isDirect = given && !isTypeScript(given);
  const entry = isDirect ? given : ownEntry();
  const workerData = given && !isDirect ? { offthreadEntry: given } : undefined;
  // `argv[1]` stays the thread's own entry, or a check for being the main module would pass on every thread.
  const options = { resourceLimits, workerData, argv: process.argv.slice(2) };
  const { Worker } = builtin('node:worker_threads');
  // An inherited --input-type makes Node refuse a file as the entry, but not an import of one.
  const isImported = nodeFlags().some((flag) => flag.includes('--input-type'));
  const source = isImported ? `import(${JSON.stringify(entry)})` : toPath(entry);
  const start = (more?: WorkerOptions): Worker => new Worker(source, { ...options, ...more, eval: isImported });
  return waitsForDebugger() ? startWithoutWaiting(start) : start();
}

function ownEntry(): string {
  const entry = ownUrl()?.replace(/[^/]*$/, 'thread.js');
  if (entry && isFile(entry)) return entry;
  throw new Error(
    "offthread's own thread file is missing, as it is from a bundle. Give the pool a worker option whose entry " +
      "calls expose() from 'offthread/worker', or keep offthread out of the bundle.",
  );
}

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
