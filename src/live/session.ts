import { isCancellation } from '../task/abort.js';
import { malformed, MAX_WHOLE_DEPTH } from '../wire/index.js';
import { callbackKind } from './callback.js';
import { isShallow } from './holders.js';
import { iterableKind } from './iterable.js';
import { LIVE, type LiveEnd, type LiveKind } from './kind.js';
import { LivePort, type LiveCall, type LiveHost, type LiveMessage } from './port.js';
import { signalKind } from './signal.js';

export { readLiveMessage, type LiveMessage } from './port.js';

/** Those that are told by their shape. The first that matches wins. */
const UNMARKED_KINDS = [signalKind, callbackKind, iterableKind] as LiveKind[];

/** The kind of live argument that `value`, found somewhere in `args`, is. */
export function liveKindOf(value: object, args: readonly unknown[], holder?: unknown): LiveKind | undefined {
  const marked = (value as { [LIVE]?: LiveKind })[LIVE];
  // A proxy may answer for any key.
  if (typeof marked === 'object' && typeof marked?.name === 'string') return marked;
  for (const kind of UNMARKED_KINDS) {
    if (kind.matches?.(value)) return !kind.shallow || isShallow(value, args, holder) ? kind : undefined;
  }
  return undefined;
}

/** The live arguments of one call, on either side. A call that has none has no session. */
export class Session implements LiveCall {
  readonly host: LiveHost;
  isOpen = true;
  pendingReplies = 0;
  failure: { error: unknown } | undefined;
  readonly ends: LiveEnd[] = [];
  args: readonly unknown[] = [];
  /** How many of the call's callbacks are on the stack, and what waits for them to return. */
  listeners = 0;
  afterListeners: (() => void) | undefined;
  onClose: (() => void) | undefined;

  constructor(host: LiveHost) {
    this.host = host;
  }

  countPendingReplies(change: 1 | -1): void {
    this.pendingReplies += change;
    if (this.isOpen && this.pendingReplies === Math.max(change, 0)) this.host.onPendingReplies?.(change > 0);
  }

  listen(fn: () => void): void {
    this.listeners++;
    fn();
    if (--this.listeners === 0) this.afterListeners?.();
  }

  /** Both sides give an end the same position, which names it. */
  add<T extends { end: LiveEnd }>(open: (port: LivePort) => T, index = this.ends.length): T {
    const opened = open(new LivePort(this, index));
    // The refs that hold it are opened later. Empty ends keep their positions, and stay if decoding fails.
    while (this.ends.length < index) this.ends.push({});
    this.ends[index] = opened.end;
    return opened;
  }

  /** Returns the descriptor that travels in the argument's place. */
  openOnCaller(kind: LiveKind, value: object, args: readonly unknown[]): unknown[] {
    // The position travels too: one inside a ref is opened after the ref on the caller, but before it on the thread.
    const index = this.ends.length;
    return [kind.name, this.add((port) => kind.openOnCaller(value, port, args)).state, index];
  }

  openOnThread(kind: LiveKind, state: unknown, index: unknown): object {
    if (typeof index !== 'number' || index >>> 0 !== index || index > this.ends.length + MAX_WHOLE_DEPTH)
      throw malformed();
    return this.add((port) => kind.openOnThread(state, port), index).value;
  }

  deliver({ index, op, value, failed }: LiveMessage): void {
    if (this.isOpen) this.ends[index]?.receive?.(op, value, failed);
  }

  /** The position of the aborted signal that `error` says the function stopped for, or -1. */
  signalFor(error: unknown): number {
    const exact = this.ends.findIndex(({ signal }) => signal?.aborted && signal.reason === error);
    return exact >= 0 ? exact : this.ends.findIndex(({ signal }) => signal && isCancellation(error, signal));
  }

  /** On the thread: what the function waits for its caller to do, as `port.invocation`. With `isBlocked`, only that. */
  awaited(isBlocked: boolean): string[] {
    return this.ends.flatMap((end, index) => end.awaited?.(isBlocked).map((each) => `${index}.${each}`) ?? []);
  }

  cancel(reason: unknown): void {
    for (const end of this.ends) end.cancel?.(reason);
  }

  finish(): void {
    for (const end of this.ends) {
      try {
        end.finish?.();
      } catch (error) {
        this.failure ??= { error };
      }
    }
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    for (const end of this.ends) end.close?.();
    this.onClose?.();
  }
}
