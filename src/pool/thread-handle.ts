import { ModuleLoadError, ThreadCrashedError } from '../errors.js';
import { now, startThread, writeOutput, type NativeThread, type ThreadEnd } from '../platform/index.js';
import { threadIndexOf } from '../transport/thread-table.js';
import type { Link } from '../transport/link.js';
import { createThreadLink, openLink } from '../transport/links.js';
import { getPump } from '../transport/pump.js';
import type { SchedulerState } from '../transport/scheduler-state.js';
import type { Decoder } from '../wire/index.js';
import { Frame, type FrameType, type InitMessage } from '../wire/messages.js';
import { readThrown } from '../wire/thrown-value.js';
import type { PoolConfig } from './options.js';

/** A thread only ever moves down this list. From `Leaving` on it no longer counts against `threads`. */
export const Stage = {
  Starting: 0,
  Serving: 1,
  /** Asked to leave once its calls have ended. */
  Retiring: 2,
  /** Tearing down, or kept only for the calls that share it with a hung one. */
  Leaving: 3,
  /** It has exited or been terminated, and runs nothing more. */
  Ending: 4,
  Gone: 5,
} as const;

const OUT_OF_MEMORY = 'ERR_WORKER_OUT_OF_MEMORY';
const START_ADVICE = "In a bundle, give the pool a worker option whose entry calls expose() from 'offthread/worker'.";

/** The owner's record of one pool thread. */
export class ThreadHandle {
  readonly identity: number;
  readonly link: Link;
  readonly thread: NativeThread;
  readonly startedAt = now();
  stage: number = Stage.Starting;
  wasReady = false;
  isTearingDown = false;
  /** Whether it makes nested calls. */
  hasJoined = false;
  /** The threads that can run them. */
  readonly servers = new WeakSet<ThreadHandle>();
  /** Whether it has answered the last probe. */
  isResponsive = true;
  /** Why the owner terminated it. */
  terminationReason: string | undefined;
  hookFailure: { error: unknown } | undefined;
  #end: ThreadEnd = {};

  constructor(
    { settings, threadOptions }: PoolConfig,
    scheduler: SchedulerState,
    onEnd: (handle: ThreadHandle) => void,
  ) {
    const { table, identity: parent } = getPump();
    const identity = (this.identity = table.register(parent));
    scheduler.admit(threadIndexOf(identity));
    const [ours, theirs] = createThreadLink(threadIndexOf(identity));
    const init: InitMessage = { table: table.buffer, identity, scheduler: scheduler.buffer, link: theirs, settings };
    this.link = openLink(ours);
    try {
      this.thread = startThread(threadOptions, init, [theirs.port], ({ exitCode, error }) => {
        this.#end = { exitCode, error: this.#end.error ?? error };
        onEnd(this);
      });
    } catch (error) {
      scheduler.remove(this.threadIndex);
      this.link.close();
      table.deregister(identity);
      throw error;
    }
  }

  get threadIndex(): number {
    return this.link.peer;
  }

  get uncaught(): unknown {
    return this.#end.error;
  }

  /** Notes what a frame says about this thread. */
  note(type: FrameType, id: number, input: Decoder): void {
    if (type === Frame.Output) writeOutput(id === 1 ? 'stdout' : 'stderr', input.value() as string | Uint8Array);
    else if (type === Frame.Probe) this.isResponsive = true;
    else if (type === Frame.Ready) this.wasReady = true;
    else if (type === Frame.Leaving) this.isTearingDown = true;
    else if (type === Frame.HookFailed) this.hookFailure = { error: readThrown(input) };
    else if (type === Frame.Uncaught) this.#end.error = readThrown(input) ?? new Error('undefined or null was thrown');
    else if (type === Frame.Exiting) this.#end.exitCode = id;
  }

  /** The error for a call that this thread's end has cost. */
  explainEnd(): Error {
    if (this.hookFailure && !this.wasReady) {
      const { error } = this.hookFailure;
      const cause = error instanceof ModuleLoadError ? error.cause : error;
      return new ModuleLoadError(`The pool's setup failed: ${messageOf(error)}`, { cause });
    }
    if (this.terminationReason)
      return new ThreadCrashedError(`The call's thread was terminated, because ${this.terminationReason}.`);
    const cause = this.#end.error ?? this.#guessError();
    const thread = this.wasReady ? "The call's thread" : 'A starting thread';
    if ((cause as { code?: unknown }).code === OUT_OF_MEMORY) {
      return new ThreadCrashedError(`${thread} ran out of memory. Hold less at once, or raise resourceLimits.`, {
        cause,
      });
    }
    const advice = this.wasReady ? 'The call may have run in part, and is not run again.' : START_ADVICE;
    return new ThreadCrashedError(`${thread} ended: ${messageOf(cause).replace(/\.$/, '')}. ${advice}`, { cause });
  }

  #guessError(): Error {
    const { exitCode } = this.#end;
    if (exitCode !== undefined) return Object.assign(new Error(`it exited with code ${exitCode}`), { exitCode });
    if (!this.wasReady) return new Error('its entry did not load');
    // Only a blocked owner learns of an end with no event and no exit hook, and nothing else ends a thread that way.
    return Object.assign(new Error('JS heap out of memory'), { code: OUT_OF_MEMORY });
  }
}

export function messageOf(error: unknown): string {
  return typeof error === 'object' ? String((error as Error | null)?.message) : String(error);
}
