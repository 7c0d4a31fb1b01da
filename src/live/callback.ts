import { captureScope } from '../platform/index.js';
import { isThenable } from '../task/thenable.js';
import { requireBlocking, requireSharedMemory } from '../transport/pump.js';
import { holdersOf } from './holders.js';
import type { LiveKind } from './kind.js';
import { endedError, type LivePort } from './port.js';

// An op is a step and the number of the invocation it belongs to.
const INVOKE = 0;
/** The thread has begun to await the promise that an invocation returned. */
const AWAIT = 1;
/** Precedes `INVOKE` if several arguments hold the function: the position of the one that it was called on. */
const THIS = 2;
const RETURN = 0;
const PROMISE = 1;
const STEPS = 3;
const INVOCATIONS = 1 << 28;

type Callback = (...args: unknown[]) => unknown;

function reply(port: LivePort, invocation: number, value: unknown): void {
  try {
    port.send(invocation * STEPS + RETURN, value, "the callback's result");
  } catch (error) {
    port.sendThrown(invocation * STEPS + RETURN, error);
  }
}

/** Tells the caller when it is awaited, because from then on the caller must not block on the call. */
class WatchedPromise extends Promise<unknown> {
  onAwait: (() => void) | undefined;

  override then<A, B>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    if (onValue) {
      this.onAwait?.();
      this.onAwait = undefined;
    }
    return super.then(onValue, onError);
  }
}

/** A plain function: the thread blocks while the original runs on the caller's thread. */
export const callbackKind: LiveKind<Callback, boolean> = {
  name: 'callback',
  shallow: true,
  matches: (value) => typeof value === 'function',

  openOnCaller(callback, port, args) {
    const holders = holdersOf(callback, args);
    let [holder]: Iterable<object | undefined> = holders.values();
    const scope = captureScope();
    const { call } = port;
    /** Invocations whose promises are pending, and whether the thread awaits each. */
    const pending = new Map<number, boolean>();

    const follow = (invocation: number, promise: PromiseLike<unknown>): void => {
      pending.set(invocation, false);
      port.send(invocation * STEPS + PROMISE);
      const settle = (): void => {
        if (pending.get(invocation)) call.countPendingReplies(-1);
        pending.delete(invocation);
      };
      Promise.resolve(promise).then(
        (value) => (settle(), reply(port, invocation, value)),
        (error: unknown) => (settle(), port.sendThrown(invocation * STEPS + RETURN, error)),
      );
    };

    const invoke = (invocation: number, args: unknown[]): void => {
      call.host.onCallback?.(1);
      try {
        const result = scope.run(() => port.serve(() => callback.apply(holder, args), true, invocation));
        if (isThenable(result)) return follow(invocation, result);
        reply(port, invocation, result);
      } catch (error) {
        port.sendThrown(invocation * STEPS + RETURN, error);
      } finally {
        call.host.onCallback?.(-1);
      }
    };

    const receive = (op: number, value: unknown, failed: boolean): void => {
      const invocation = Math.floor(op / STEPS);
      if (failed) port.sendThrown(invocation * STEPS + RETURN, value);
      else if (op % STEPS === THIS) holder = holders.get(value as number);
      else if (op % STEPS === INVOKE) call.listen(() => invoke(invocation, value as unknown[]));
      else if (pending.get(invocation) === false) {
        pending.set(invocation, true);
        call.countPendingReplies(1);
      }
    };
    return { state: holders.size > 1, end: { receive, runsCallerCode: true } };
  },

  openOnThread(isShared, port) {
    const waiting = new Map<number, (step: number, value: unknown, failed: boolean) => void>();
    /** The invocations whose promises the function awaits, and the one that it is blocked on. */
    const awaited = new Set<number>();
    let blockedOn: number[] = [];
    let invocations = 0;

    const promiseFor = (invocation: number): Promise<unknown> => {
      const promise = new WatchedPromise((resolve, reject) =>
        waiting.set(invocation, (_step, value, failed) => (failed ? reject(value) : resolve(value))),
      );
      promise.onAwait = (): void => {
        if (waiting.has(invocation)) awaited.add(invocation);
        port.send(invocation * STEPS + AWAIT);
      };
      return promise;
    };

    const invoke = (holder: unknown, args: unknown[]): unknown => {
      port.requireOpen('A callback');
      requireSharedMemory('A callback that is not wrapped in post() or progress()');
      requireBlocking();
      const invocation = (invocations = (invocations + 1) % INVOCATIONS);
      let answer: { value: unknown; failed: boolean } | undefined;
      if (isShared) port.send(THIS, port.call.args.indexOf(holder));
      port.send(invocation * STEPS + INVOKE, args, "the callback's args");
      waiting.set(invocation, (step, value, failed) => {
        answer = { value: step === PROMISE ? promiseFor(invocation) : value, failed };
      });
      blockedOn = [invocation];
      port.block(() => answer !== undefined);
      blockedOn = [];
      if (answer === undefined) throw endedError('A callback');
      if (answer.failed) throw answer.value;
      return answer.value;
    };
    function callback(this: unknown, ...args: unknown[]): unknown {
      return invoke(this, args);
    }

    const receive = (op: number, value: unknown, failed: boolean): void => {
      const invocation = Math.floor(op / STEPS);
      const resume = waiting.get(invocation);
      waiting.delete(invocation);
      awaited.delete(invocation);
      resume?.(op % STEPS, value, failed);
    };
    const list = (isBlocked: boolean): number[] => (isBlocked ? blockedOn : [...blockedOn, ...awaited]);
    // A promise still pending when the call ends stays so: rejecting one that nobody awaits would end the thread.
    return { value: callback, end: { receive, awaited: list } };
  },
};
