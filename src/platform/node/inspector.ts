// A thread inherits --inspect-brk and --inspect-wait, and then waits for a debugger of its own. Most never attach one.
import type { Worker, WorkerOptions } from 'node:worker_threads';
import { builtin } from './builtin.js';
import { nodeFlags } from './resolve.js';
import { setTimeout } from './timers.js';

const WAITS = /^--inspect[-_](brk|wait)(=|$)/;
/** How long a debugger that does attach to threads gets to set its breakpoints. */
const ATTACH_MS = 500;

export function waitsForDebugger(): boolean {
  return nodeFlags().some((flag) => WAITS.test(flag));
}

/** Starts a thread without those flags. A debugger can still attach to it, and ask for it to wait. */
export function startWithoutWaiting(start: (options: WorkerOptions) => Worker, given: WorkerOptions): Worker {
  const execArgv = given.execArgv ?? process.execArgv.filter((flag) => !WAITS.test(flag));
  const variables = typeof given.env === 'symbol' ? {} : (given.env ?? process.env);
  const inherited = variables.NODE_OPTIONS?.replace(/(^|\s)--inspect[-_](brk|wait)(=\S*)?(?=\s|$)/g, '');
  const env = inherited === undefined ? given.env : { ...variables, NODE_OPTIONS: inherited };
  try {
    return start({ execArgv, env });
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (given.execArgv || code !== 'ERR_WORKER_INVALID_EXEC_ARGV') throw error;
    // Node refuses the flags that apply to the whole process, and lists them. They hold for the thread anyway.
    const refused = message.slice(message.indexOf(': ') + 2).split(', ');
    return start({ execArgv: execArgv.filter((flag) => !refused.includes(flag)), env });
  }
}

/** For a thread that the user's own factory has started with those flags: tells it to run, as a debugger would. */
export function resumeSoon(worker: Worker): void {
  const timer = setTimeout(() => {
    const session = new (builtin('node:inspector').Session)();
    session.connect();
    session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
      if (workerInfo.workerId !== String(worker.threadId)) return;
      const message = JSON.stringify({ id: 1, method: 'Runtime.runIfWaitingForDebugger' });
      session.post('NodeWorker.sendMessageToWorker', { sessionId, message });
    });
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
    setTimeout(() => session.disconnect(), ATTACH_MS).unref();
  }, ATTACH_MS);
  timer.unref();
}
