import { ModuleLoadError, ThreadCrashedError } from '../errors.js';
import {
  emitWarning,
  now,
  writeOutput,
  type NativeThread,
  type OutputSinks,
  type ThreadEnd,
} from '../platform/index.js';
import type { Link } from '../transport/link.js';
import { getPump } from '../transport/pump.js';
import type { SchedulerState } from '../transport/scheduler-state.js';
import { threadIndexOf } from '../transport/thread-table.js';
import type { Timer } from '../transport/timers.js';
import type { Decoder } from '../wire/index.js';
import { Frame, type FrameType } from '../wire/messages.js';
import { readThrown } from '../wire/thrown-value.js';
import type { PoolConfig } from './options.js';
import { reportUnobserved } from './unobserved.js';

/** A thread only ever moves down this list, and may skip any stage but the last. */
export const Stage = {
  Starting: 0,
  Serving: 1,
  /** It takes no more calls, and leaves once those that it has have ended. */
  Retiring: 2,
  /** From here on it does not count against `threads`. It is tearing down, or kept for work that holds no slot. */
  Released: 3,
  /** It has exited or been terminated, but may run for a moment longer. */
  Ending: 4,
  Gone: 5,
} as const;

const OUT_OF_MEMORY = 'ERR_WORKER_OUT_OF_MEMORY';
/** How long a thread's exit hooks may take. */
const EXIT_HOOKS_MS = 3000;

/** The owner's record of one pool thread. */
export class ThreadHandle {
  readonly identity: number;
  readonly threadIndex: number;
  /** Which of the pool's threads it is, from 0. Its replacement has the same. */
  readonly poolIndex: number;
  readonly link: Link;
  readonly thread: NativeThread;
  readonly startedAt = now();
  stage: number = Stage.Starting;
  /** How many calls it takes before one must end. That falls as recycling nears, and is 1 once it is retiring. */
  slots: number;
  wasReady = false;
  isTearingDown = false;
  /** Whether it has been told not to wait for its canceled calls. */
  isDismissed = false;
  /** How many probes it has answered. */
  probeAnswers = 0;
  /** Set if the owner terminated it. It completes "…, because". */
  terminationReason: string | undefined;
  hookFailure: { error: unknown } | undefined;
  readonly #sinks: OutputSinks;
  #end: ThreadEnd = {};
  #exitTimer: Timer | undefined;

  constructor(
    { settings, launcher, threadOptions }: PoolConfig,
    poolIndex: number,
    scheduler: SchedulerState,
    onEnd: (handle: ThreadHandle) => void,
  ) {
    this.poolIndex = poolIndex;
    this.slots = Math.min(settings.concurrency, settings.recycleCalls);
    this.#sinks = threadOptions;
    const { table, identity: parent } = getPump();
    const identity = (this.identity = table.register(parent));
    scheduler.admit((this.threadIndex = threadIndexOf(identity)));
    try {
      const init = { table: table.buffer, identity, poolIndex, scheduler: scheduler.buffer, settings };
      ({ link: this.link, thread: this.thread } = launcher.launch(init, (end) => {
        this.#end = { ...end, error: this.#end.error ?? end.error };
        getPump().timers.cancel(this.#exitTimer);
        onEnd(this);
      }));
    } catch (error) {
      scheduler.remove(this.threadIndex);
      table.deregister(identity);
      throw error;
    }
  }

  get uncaught(): unknown {
    return this.#end.error;
  }

  /** Whether it is a process that Ctrl-C ended as it started, before it could ignore that. */
  get wasInterrupted(): boolean {
    return this.#end.isInterrupt === true && !this.wasReady;
  }

  /** Asks for an answer from the thread's event loop. Returns `probeAnswers`, which that answer raises. */
  probe(): number {
    this.link.sendEmpty(Frame.Probe);
    return this.probeAnswers;
  }

  /** Records what a frame says about this thread. */
  note(type: FrameType, id: number, input: Decoder): void {
    if (type === Frame.Output)
      writeOutput(id === 1 ? 'stdout' : 'stderr', input.value() as string | Uint8Array, this.#sinks);
    else if (type === Frame.Warning) emitWarning(input.value() as string);
    else if (type === Frame.Unobserved) reportUnobserved(readThrown(input), this.thread.id);
    else if (type === Frame.Probe) this.probeAnswers++;
    else if (type === Frame.Ready) this.wasReady = true;
    else if (type === Frame.TearingDown) this.isTearingDown = true;
    else if (type === Frame.HookFailed) this.hookFailure = { error: readThrown(input) };
    else if (type === Frame.Uncaught) this.#end.error = readThrown(input) ?? new Error('undefined or null was thrown');
    else if (type === Frame.Exiting) this.#end.exitCode = id;
    if (type === Frame.TornDown || type === Frame.Exiting) this.#limitExit(type === Frame.TornDown ? id : 0);
  }

  /** An exit hook or a left-over timer can hold the thread in an endless loop, where it cannot time itself. */
  #limitExit(drainMs: number): void {
    const { timers } = getPump();
    timers.cancel(this.#exitTimer);
    this.#exitTimer = timers.start(drainMs + EXIT_HOOKS_MS, () => this.thread.terminate());
  }

  /** The error for a call that this thread's end has cost. */
  explainEnd(): Error {
    if (this.hookFailure && !this.wasReady) {
      const { error } = this.hookFailure;
      const cause = error instanceof ModuleLoadError ? error.cause : error;
      return new ModuleLoadError(`The pool's setup failed: ${messageOf(error)}`, { cause });
    }
    const noun = this.link.isProcess ? 'process' : 'thread';
    if (this.terminationReason)
      return new ThreadCrashedError(`The call's ${noun} was terminated, because ${this.terminationReason}.`);
    const cause = this.#end.error ?? this.#end.killedBy ?? this.#guessError();
    const thread = this.wasReady ? `The call's ${noun}` : `A starting ${noun}`;
    if ((cause as { code?: unknown }).code === OUT_OF_MEMORY) {
      return new ThreadCrashedError(`${thread} ran out of memory. Hold less at once, or raise resourceLimits.`, {
        cause,
      });
    }
    const advice = this.wasReady ? ' The call may have run in part, and is not run again.' : '';
    return new ThreadCrashedError(`${thread} ended: ${messageOf(cause).replace(/\.$/, '')}.${advice}`, { cause });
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
