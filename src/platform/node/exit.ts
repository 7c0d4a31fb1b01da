// How a thread ends: when its owner asks, and when its owner exits without having closed the pool.
import { LONGEST_DRAIN_MS } from '../limits.js';
import type { ThreadEnd } from '../types.js';
import { drain } from './drain.js';
import { now } from './event-loop.js';

// Taken before any call runs, as test code often replaces them.
const { exit, reallyExit, on, listenerCount } = process as NodeJS.Process & { reallyExit?(code: number): void };

const DEFAULT_GRACE_MS = 1000;
/** How long `process.exit()` waits for a thread to answer. One that is computing will not. */
const ANSWER_MS = 50;

/** One shared word for each thread. The owner is blocked in its exit hook, so it cannot use messages. */
export type ExitWord = Int32Array<SharedArrayBuffer>;
const State = { Starting: 0, Listening: 1, AskedToDrain: 2, AskedToExit: 3, Exiting: 4, Done: 5 } as const;

let isOwnerExiting = false;

/** Calls `hook` as this thread ends, unless it is terminated, runs out of memory, or ends with its owner. */
export function onExit(hook: (end: ThreadEnd) => void): void {
  let uncaught: { error: unknown } | undefined;
  process.on('uncaughtExceptionMonitor', (error) => {
    if (listenerCount.call(process, 'uncaughtException') === 0) uncaught = { error };
  });
  process.on('exit', (exitCode) => isOwnerExiting || hook({ exitCode, ...uncaught }));
}

/** Ends this thread in good order: its I/O in flight gets up to `graceMs`, and then its exit hooks run. */
export function exitThread(graceMs: number = DEFAULT_GRACE_MS): void {
  if (graceMs > 0) drain(graceMs, exitNow);
  else exitNow();
}

function exitNow(): void {
  try {
    exit.call(process, 0);
  } catch (error) {
    console.error('offthread: an exit hook threw on a thread.', error);
  } finally {
    // Reached only if a hook threw, or if what `exit` calls has been replaced.
    reallyExit?.call(process, 0);
  }
}

/** On a thread: gets ready to end with its owner. */
export function followOwnerExit(word: ExitWord, graceMs: number = DEFAULT_GRACE_MS): void {
  const report = (state: number): void => {
    Atomics.store(word, 0, state);
    Atomics.notify(word, 0);
  };
  const finish = (): void => {
    report(State.Done);
    // If the thread really ended, its owner would take that for a crash and start another. The owner's exit ends it.
    Atomics.wait(word, 0, State.Done);
  };
  const onAsked = (): void => {
    const mayDrain = Atomics.load(word, 0) === State.AskedToDrain;
    isOwnerExiting = true;
    report(State.Exiting);
    on.call(process, 'exit', finish);
    exitThread(mayDrain ? graceMs : 0);
  };
  // A thread that ends for any other reason is not waited for. Its owner may be blocked, and get no exit event.
  process.on('exit', () => isOwnerExiting || report(State.Done));
  report(State.Listening);
  void Promise.resolve(Atomics.waitAsync(word, 0, State.Listening).value).then(onAsked);
}

/** On an owner: the words of the threads that it has started and that still run, each with its grace. */
const running = new Map<ExitWord, number>();
let isHooked = false;
let hasRunDry = false;

/** Has the thread that gets the word finish its I/O and run its exit hooks before this one exits. */
export function createExitWord(graceMs: number = DEFAULT_GRACE_MS): ExitWord | undefined {
  if (typeof SharedArrayBuffer !== 'function') return undefined;
  if (!isHooked) {
    process.on('beforeExit', () => (hasRunDry = true));
    // First, so that the hook which prints the threads' last output comes after it.
    process.prependListener('exit', endThreads);
  }
  isHooked = true;
  const word = new Int32Array(new SharedArrayBuffer(4));
  running.set(word, Math.min(graceMs, LONGEST_DRAIN_MS));
  return word;
}

/** Whether the thread's entry has got as far as offthread's code. */
export function hasBooted(word: ExitWord | undefined): boolean {
  return word === undefined || Atomics.load(word, 0) !== State.Starting;
}

/** The thread has ended or is being terminated, so it is not to be waited for. */
export function dropExitWord(word: ExitWord | undefined): void {
  if (word) running.delete(word);
}

/** As on one thread, a program that runs to its end finishes its I/O, and `process.exit()` runs only the hooks. */
function endThreads(): void {
  const request = hasRunDry ? State.AskedToDrain : State.AskedToExit;
  const began = now();
  const asked = [...running].filter(
    ([word]) => Atomics.compareExchange(word, 0, State.Listening, request) === State.Listening,
  );
  for (const [word] of asked) Atomics.notify(word, 0);
  for (const [word, graceMs] of asked) {
    const deadline = began + graceMs + ANSWER_MS;
    Atomics.wait(word, 0, request, (hasRunDry ? deadline : began + ANSWER_MS) - now());
    Atomics.wait(word, 0, State.Exiting, deadline - now());
  }
}
