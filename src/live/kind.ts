import type { LivePort } from './port.js';

/** On a value from `post`, `progress`, `ref` or `observer`: its kind. So a bundle has only the kinds that it makes. */
export const LIVE = /* @__PURE__ */ Symbol.for('offthread.live');

/** One side of a live argument. No method may throw, except `finish`. */
export interface LiveEnd {
  /** A message from the other end. With `failed`, `value` is an error: one that was sent, or from decoding. */
  receive?(op: number, value: unknown, failed: boolean): void;
  /** On the thread: the function has ended, and this is the last chance to send. */
  finish?(): void;
  /** On the thread: the caller gave up on the call, or is gone. */
  cancel?(reason: unknown): void;
  /** The call has ended. */
  close?(): void;
  /** On the thread: the invocations that the function awaits, or with `isBlocked` the one that it is blocked on. */
  awaited?(isBlocked: boolean): number[];
  /** On the caller: whether the function can come to wait for code of the caller's through this end. */
  readonly runsCallerCode?: boolean;
  /** The signal that this end stands for, if any. */
  readonly signal?: AbortSignal;
}

/** A kind of argument that stays connected to its caller instead of being copied. */
export interface LiveKind<T extends object = object, State = unknown> {
  /** Names it to the thread. */
  readonly name: string;
  /** Whether it is live only as an argument or a property of one. Deeper, it is more likely an accident. */
  readonly shallow?: boolean;
  /** For a kind whose values are not marked with `LIVE`. */
  matches?(value: object): boolean;
  /** On the caller. `state` is copied to the thread with the call. `args` are the call's arguments. */
  openOnCaller(value: T, port: LivePort, args: readonly unknown[]): { state?: State; end: LiveEnd };
  /** On the thread. `value` is what the function gets. */
  openOnThread(state: State, port: LivePort): { value: object; end: LiveEnd };
}
