import { checkFunction } from '../options.js';
import { captureScope, hasSharedMemory, now } from '../platform/index.js';
import { cloneValue } from '../wire/index.js';
import { Backlog, MARK, MOST_MARKS, POST_WEIGHT_PER_MARK } from './backlog.js';
import { LIVE, type LiveEnd, type LiveKind } from './kind.js';
import type { LivePort } from './port.js';

const PROGRESS_WEIGHT_PER_MARK = 32;
/** A process waits when its pipe is full, which on Linux takes only some 150 short messages. */
const PIPED_PROGRESS_WEIGHT_PER_MARK = 8;
/** Without shared memory a synchronous loop cannot receive echoes, so with a full backlog it reports this often. */
const UNHEARD_REPORT_MS = 16;

type Listener = (...args: unknown[]) => void;

function brand<A extends unknown[]>(kind: LiveKind<Listener>, fn: (...args: A) => unknown): (...args: A) => void {
  return Object.assign((...args: A): void => void fn(...args), { [LIVE]: kind });
}

/**
 * Passes `fn` as a callback that the function does not wait for. Messages arrive in order, all before the task
 * settles. A function that gets about a thousand ahead of its caller waits for it to catch up.
 *
 * @example
 * await logs.scan(path, post((line) => console.log(line)));
 */
export function post<A extends unknown[]>(fn: (...args: A) => unknown): (...args: A) => void {
  return brand(postKind, checkFunction('The argument of post', fn));
}

/**
 * Like `post`, but the function never waits: under load reports are skipped, and the last always arrives.
 *
 * @example
 * await primes.nthPrime(n, signal, progress((done) => bar.update(done)));
 */
export function progress<A extends unknown[]>(fn: (...args: A) => unknown): (...args: A) => void {
  return brand(progressKind, checkFunction('The argument of progress', fn));
}

function openOnCaller(listener: Listener, port: LivePort, blocksWhenFull: boolean): { end: LiveEnd } {
  const scope = captureScope();
  const { call } = port;
  /** A listener that polls or blocks receives later messages, which wait here for it to return. */
  const waiting: (unknown[] | typeof MARK)[] = [];
  let marks = 0;
  const drain = (): void => {
    for (let index = 0; index < waiting.length; index++) {
      const message = waiting[index];
      if (message === MARK) {
        if (marks-- === MOST_MARKS && blocksWhenFull) call.host.onCallback?.(-1);
        port.send(MARK);
        continue;
      }
      // Lets go of the arguments.
      waiting[index] = MARK;
      try {
        scope.run(() => listener(...message));
      } catch (error) {
        call.failure ??= { error };
      }
    }
    waiting.length = 0;
  };
  const receive = (op: number, value: unknown, failed: boolean): void => {
    if (failed) return void (call.failure ??= { error: value });
    // With every mark held here, the thread is as blocked as if it had called a plain callback.
    if (op === MARK && ++marks === MOST_MARKS && blocksWhenFull) call.host.onCallback?.(1);
    if (waiting.push(op === MARK ? MARK : (value as unknown[])) === 1) call.listen(drain);
  };
  return { end: { receive } };
}

export const postKind: LiveKind<Listener> = {
  name: 'post',
  openOnCaller: (listener, port) => openOnCaller(listener, port, true),
  openOnThread(_, port) {
    const backlog = new Backlog(port, POST_WEIGHT_PER_MARK);
    const value = brand(postKind, (...args: unknown[]) => {
      if (backlog.isFull) backlog.waitForRoom(() => port.call.isOpen);
      port.requireOpen('A post callback');
      backlog.send(args);
    });
    return { value, end: { receive: () => backlog.onEcho() } };
  },
};

export const progressKind: LiveKind<Listener> = {
  name: 'progress',
  openOnCaller: (listener, port) => openOnCaller(listener, port, false),
  openOnThread(_, port) {
    const isPiped = port.call.host.link?.isProcess;
    const backlog = new Backlog(port, isPiped ? PIPED_PROGRESS_WEIGHT_PER_MARK : PROGRESS_WEIGHT_PER_MARK);
    let heldBack: unknown[] | undefined;
    let dueAt = 0;
    const flush = (): void => {
      const args = heldBack;
      heldBack = undefined;
      if (args) backlog.send(args);
    };
    const value = brand(progressKind, (...args: unknown[]) => {
      port.requireOpen('A progress callback');
      heldBack = undefined;
      if (backlog.isFull) port.call.host.poll();
      const isDue = !hasSharedMemory && now() >= dueAt;
      if (isDue) dueAt = now() + UNHEARD_REPORT_MS;
      if (isDue || !backlog.isFull) backlog.send(args);
      // The function may go on to change what it reported.
      else
        heldBack = args.some((arg) => Object(arg) === arg || typeof arg === 'symbol')
          ? cloneValue(args, "the callback's args")
          : args;
    });
    return { value, end: { receive: () => (backlog.onEcho(), flush()), finish: flush } };
  },
};
