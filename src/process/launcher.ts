import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { writeOutput, type NativeThread, type ThreadEnd, type ThreadOptions } from '../platform/index.js';
import { bundledThreadEntry } from '../platform/bundle.js';
import { builtin } from '../platform/node/builtin.js';
import { isFile, locate, programPath } from '../platform/node/resolve.js';
import { clearTimeout, setImmediate, setTimeout } from '../platform/node/timers.js';
import type { Launcher } from '../pool/launcher.js';
import { getPump } from '../transport/pump.js';
import { threadIndexOf } from '../transport/thread-table.js';
import { Channel } from '../wire/messages.js';
import { bundledScript, commandLine, environment } from './command.js';
import { encodeFrame, unshare } from './framing.js';
import { PipeInbox } from './inbox.js';
import { endWithOwner, type Leaver } from './owner-exit.js';
import { PipeLink, type Pipes } from './pipe-link.js';
import { canReadPipesNow, Fd, ProcessFrame, type ProcessInit } from './protocol.js';

/** How long after a child's exit its pipes are read, if a process that it started holds them open. */
const LAST_READ_MS = 250;
/** The exit code of a process that Ctrl-C ends on Windows. */
const CONTROL_C_EXIT = 0xc000013a;

export function processLauncher(options: ThreadOptions): Launcher {
  return {
    sharesMemory: false,
    launch({ identity, poolIndex, settings }, onEnd) {
      const entry = options.workerEntry && locate(options.workerEntry);
      if (entry && !isFile(entry)) throw new Error(`The worker option names ${entry}, which does not exist.`);
      const setupArgs = settings.setupArgs && { ...settings.setupArgs, items: unshare(settings.setupArgs.items) };
      const threadIndex = threadIndexOf(identity);
      const script = bundledScript();
      const init: ProcessInit = {
        settings: { ...settings, setupArgs },
        poolIndex,
        threadIndex,
        program: programPath(),
        entry,
        threadEntry: script && bundledThreadEntry(),
      };
      const first = encodeFrame(ProcessFrame.Init, 0, init);
      const child = new Child(spawn(options, poolIndex, script), threadIndex, options, onEnd);
      if (script) child.write(script);
      child.write(first);
      return { link: child.link, thread: child };
    },
  };
}

function spawn(options: ThreadOptions, poolIndex: number, script: Buffer | undefined): ChildProcess {
  const output = (['stdout', 'stderr'] as const).map((name) => (options[name] ? 'pipe' : 'inherit'));
  const child = builtin('node:child_process').spawn(process.execPath, commandLine(options, script), {
    env: environment(options, poolIndex),
    stdio: ['ignore', ...output, 'pipe', 'pipe', 'pipe'],
    windowsHide: true,
  });
  if (child.pid !== undefined) return child;
  // Node gives the reason only later, in an event.
  child.on('error', () => {});
  for (const pipe of child.stdio ?? []) pipe?.destroy();
  throw new Error(
    `the system did not run ${process.execPath}. It may be out of processes, memory or file descriptors.`,
  );
}

/** The owner's side of one child process. Nothing of it keeps the owner alive. */
export class Child implements NativeThread, Pipes, Leaver {
  readonly id: number;
  readonly inbox: PipeInbox;
  readonly link: PipeLink;
  readonly grace: number | undefined;
  isLeaving = false;
  readonly #process: ChildProcess;
  readonly #outbox: Socket;
  #isGone = false;

  constructor(child: ChildProcess, threadIndex: number, options: ThreadOptions, onEnd: (end: ThreadEnd) => void) {
    const pipes = child.stdio as unknown as (Socket | null)[];
    this.id = child.pid!;
    this.grace = options.grace;
    this.#process = child;
    this.#outbox = pipes[Fd.FromOwner]!;
    this.inbox = new PipeInbox(pipes[Fd.ToOwner]!, getPump().serve);
    this.link = new PipeLink(threadIndex, this);
    this.link.listen(Channel.Link, (type, _id, input) => {
      if (type === ProcessFrame.Leave) this.isLeaving = true;
      else if (process.connected !== false) process.send?.(input.value());
    });
    // These get only what bypasses `process.stdout`, such as an add-on's output. The rest comes by the link.
    for (const name of ['stdout', 'stderr'] as const) {
      child[name]?.on('data', (chunk: Buffer) => writeOutput(name, chunk, options));
    }
    for (const emitter of [child, ...pipes]) emitter?.on('error', () => {}).unref();

    const forget = endWithOwner(this);
    child.once('exit', (exitCode, signal) => {
      forget();
      // What it wrote before it died tells which calls it had finished, and which started.
      const timer = setTimeout(() => setImmediate(end), LAST_READ_MS).unref();
      const end = (): void => {
        if (this.#isGone) return;
        clearTimeout(timer);
        this.#isGone = true;
        this.inbox.expire();
        const isInterrupt = signal === 'SIGINT' || exitCode === CONTROL_C_EXIT;
        onEnd(signal ? { killedBy: killedBy(signal), isInterrupt } : { exitCode: exitCode ?? undefined, isInterrupt });
        for (const pipe of pipes) pipe?.destroy();
      };
      child.once('close', end);
    });
  }

  /** What, if anything, must be done for this child that a poll cannot do. */
  get eventLoopNeed(): string | undefined {
    if (!canReadPipesNow) return 'read a pipe on Windows';
    if (this.inbox.isAtEnd) return 'learn how a process ended';
    return this.#outbox.writableLength > 0 ? 'send a large value' : undefined;
  }

  write(bytes: Uint8Array, onDone?: () => void): void {
    if (this.#outbox.writable) this.#outbox.write(onDone ? bytes : Buffer.from(bytes), onDone);
  }

  isPeerGone(): boolean {
    return this.#isGone;
  }

  /** The pipes are closed once the process has ended. */
  close(): void {}

  terminate(): void {
    this.#process.kill('SIGKILL');
  }

  hasEnded(): boolean {
    // On POSIX a dead child still has its id until the event loop collects it.
    if (canReadPipesNow) return this.inbox.isAtEnd;
    try {
      return !process.kill(this.id, 0);
    } catch {
      return true;
    }
  }
}

function killedBy(signal: NodeJS.Signals): Error {
  const hint = signal === 'SIGABRT' ? ', as Node is when its heap is full or native code aborts' : '';
  return Object.assign(new Error(`it was killed by ${signal}${hint}`), { signal });
}
