import type { TransferListItem, Worker, WorkerOptions } from 'node:worker_threads';
import { bundledThreadEntry, PLUGIN_ADVICE, type Script } from '../bundle.js';
import type { NativeThread, OutputSinks, OutputStream, ThreadEnd, ThreadOptions } from '../types.js';
import { builtin } from './builtin.js';
import { now } from './event-loop.js';
import { createExitWord, dropExitWord, hasBooted, type ExitWord } from './exit.js';
import { resumeSoon, startWithoutWaiting, waitsForDebugger } from './inspector.js';
import { isFile, locate, nodeFlags, ownUrl, shareProgramPath, toPath } from './resolve.js';
import { describeTerminals, type Terminals } from './terminal.js';
import { environmentOf } from './thread-options.js';
import { isOtherRuntime, isTypeScript } from './typescript.js';
import { relayLoadedFiles } from './watch.js';

export { checkThreadOptions } from './thread-options.js';

/** The first message that a thread gets: `init`, and what makes its `process` look like its owner's. */
export interface StartMessage {
  readonly init: unknown;
  /** For a thread from the user's own factory, which was not given them as an option. */
  readonly argv: string[] | undefined;
  readonly terminals: Terminals;
  /** The streams that the user's own factory reads from its `Worker`, and that Node must therefore forward. */
  readonly captured: OutputStream[];
  readonly exitWord: ExitWord | undefined;
  readonly grace: number | undefined;
}

const OUTPUTS = ['stdout', 'stderr'] as const;
/** Bun and Deno keep a dead thread's ports open, so to a blocked owner an entry that failed looks like a slow one. */
const LONGEST_BOOT_MS = 10_000;

/** Starts a thread that does not keep the process alive, and sends it `init`. `onEnd` is called once. */
export function startThread(
  options: ThreadOptions,
  init: { readonly poolIndex: number },
  transfers: object[],
  onEnd: (end: ThreadEnd) => void,
): NativeThread {
  shareProgramPath();
  const worker = options.worker ? (options.worker() as Worker) : startEntry(options, init.poolIndex);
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
  const captured = options.worker ? OUTPUTS.filter((name) => !options[name] && isCaptured(worker, name)) : [];
  const terminals = describeTerminals({ ...options, ...Object.fromEntries(captured.map((name) => [name, {}])) });
  const message: StartMessage = { init, argv, terminals, captured, exitWord, grace };
  worker.postMessage(message, transfers as TransferListItem[]);
  worker.unref();
  const startedAt = now();
  return {
    id: worker.threadId,
    isOverdue: () => isOtherRuntime() && !hasBooted(exitWord) && now() - startedAt > LONGEST_BOOT_MS,
    terminate() {
      dropExitWord(exitWord);
      void worker.terminate();
      // terminate() takes a reference, which a thread stuck in a native call would hold.
      worker.unref();
    },
  };
}

/** Whether the worker was made with `stdout: true` or `stderr: true`. Node pipes the stream to the process's otherwise. */
function isCaptured(worker: Worker, name: OutputStream): boolean {
  const state = Reflect.get(worker[name] ?? {}, '_readableState') as { pipes?: unknown[] } | undefined;
  return state?.pipes?.includes(process[name]) === false;
}

/** A worker that the program starts itself has no loader for a TypeScript entry. */
function explainEntry(error: Error & { code?: string }): Error {
  if (error?.code === 'ERR_UNKNOWN_FILE_EXTENSION') {
    error.message += ". For a TypeScript entry, pass the URL itself: worker: new URL('./worker.ts', import.meta.url)";
  }
  return error;
}

function startEntry(threadOptions: ThreadOptions, poolIndex: number): Worker {
  const { resourceLimits, workerEntry, execArgv, argv = process.argv.slice(2) } = threadOptions;
  const given = workerEntry && locate(workerEntry);
  if (given && !isFile(given)) throw new Error(`The worker option names ${given}, which does not exist.`);
  // TypeScript needs a loader first, so offthread's own entry imports it.
  const isDirect = given && !isTypeScript(given);
  const entry: Script = isDirect ? { url: given } : ownEntry();
  const workerData = given && !isDirect ? { offthreadEntry: given } : undefined;
  // `argv[1]` stays the thread's own entry, or a check for being the main module would pass on every thread.
  const options = {
    resourceLimits,
    workerData,
    argv,
    execArgv,
    env: environmentOf(threadOptions, poolIndex),
  } as WorkerOptions;
  const { Worker } = builtin('node:worker_threads');
  const code = entryCode(entry);
  const source = code ?? toPath(entry.url!);
  const start = (more?: WorkerOptions): Worker => new Worker(source, { ...options, ...more, eval: code !== undefined });
  return waitsForDebugger() ? startWithoutWaiting(start, options) : start();
}

/** The code to start a thread with, unless it can start from the entry's file. */
function entryCode(entry: Script): string | undefined {
  if (entry.url === undefined) return (entry.text ??= Buffer.from(entry.base64!, 'base64').toString());
  // An inherited --input-type makes Node refuse a file as the entry, but not an import of one.
  return nodeFlags().some((flag) => flag.includes('--input-type')) ? `import(${JSON.stringify(entry.url)})` : undefined;
}

/** The package's own thread file or, in a bundle, what a plugin has put in its place. */
function ownEntry(): Script {
  const beside = (file: string): string => ownUrl()?.replace(/[^/]*$/, file) ?? '';
  const bundled = bundledThreadEntry();
  // A bundle may have a thread.js of its own, so this asks for a file that only the package has.
  if (bundled && !isFile(beside('bundled/offthread.js'))) return bundled;
  if (isFile(beside('thread.js'))) return { url: beside('thread.js') };
  throw new Error(
    `offthread's own thread file is missing. ${PLUGIN_ADVICE} Or give the pool a worker option whose entry calls ` +
      "expose() from 'offthread/worker'.",
  );
}

/** Throws if this platform cannot honour an option about a thread's memory. */
export function checkMemoryOption(_name: string): void {}

/** Writes what a thread printed. */
export function writeOutput(stream: OutputStream, chunk: string | Uint8Array, sinks?: OutputSinks): void {
  try {
    (sinks?.[stream] ?? process[stream]).write(chunk);
  } catch (error) {
    // This runs in the middle of reading a link, which must go on.
    process.nextTick(() => {
      throw error;
    });
  }
}

/** Calls `flush` as this process or thread exits, when nothing asynchronous can run any more. */
export function beforeExit(flush: () => void): void {
  process.on('exit', flush);
}
