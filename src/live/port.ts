import { InvalidOperationError } from '../errors.js';
import type { Link } from '../transport/link.js';
import { getPump } from '../transport/pump.js';
import { Encoder, type Decoder } from '../wire/index.js';

/** The call, as its live arguments see it: how they reach the other side, and what they report to the scheduler. */
export interface LiveHost {
  /** The link to the other side, once a thread has the call. */
  readonly link: Link | undefined;
  /** Whether the other side will be in another process, for a host that may have no link yet. */
  readonly isProcess?: boolean;
  sendLive(encoder: Encoder): void;
  /** Handles the messages that have arrived. */
  poll(): void;
  /** Throws if what has arrived cannot be received while this thread blocks. */
  requireReachable?(): void;
  /** This side starts (1) or stops (-1) waiting for an item of a stream. */
  onStarved?(change: 1 | -1): void;
  /** A callback starts (1) or stops (-1) running while the thread that called it is blocked. */
  onCallback?(change: 1 | -1): void;
  /** `pendingReplies` has become more than 0, or 0 again. */
  onPendingReplies?(hasAny: boolean): void;
  /** Runs code of the caller's that the function waits for. With `isAsync`, it may go on after returning a promise. */
  serve?<R>(fn: () => R, isAsync: boolean, port: number, invocation: number): R;
  /** The function blocks (1) on its caller, or goes on (-1). */
  onBlocked?(change: 1 | -1): void;
}

/** All that a port needs in order to send and to block. */
export interface PortOwner {
  readonly host: Omit<LiveHost, 'poll'>;
  readonly isOpen: boolean;
}

/** What the ports of one call have in common. */
export interface LiveCall extends PortOwner {
  readonly host: LiveHost;
  /** On the thread: the arguments that the function got. */
  readonly args: readonly unknown[];
  /** How many things the other side awaits that only this side's event loop can deliver. */
  readonly pendingReplies: number;
  countPendingReplies(change: 1 | -1): void;
  /** Runs a callback. If that polls or blocks and the call ends meanwhile, its task settles only afterwards. */
  listen(fn: () => void): void;
  /** An error that no one could be given, such as a throwing `post` callback's. It faults the call. */
  failure: { error: unknown } | undefined;
}

const BYTES_PER_UNIT = 4096;

/** One side's end of the connection of one live argument. */
export class LivePort<Owner extends PortOwner = LiveCall> {
  readonly call: Owner;
  readonly #index: number;

  constructor(call: Owner, index: number) {
    this.call = call;
    this.#index = index;
  }

  /**
   * Sends a copy of `value`, or throws a `SerializationError` whose path starts at `root`. Returns its weight, for
   * bounding a backlog: 1, and 1 more for each 4 KB.
   */
  send(op: number, value?: unknown, root = 'value'): number {
    return this.#send(op * 2, value, root);
  }

  sendThrown(op: number, error: unknown): void {
    this.#send(op * 2 + 1, error, undefined);
  }

  /** Blocks until `isDone()`. It runs no other call meanwhile: the function has not asked to wait for one. */
  block(isDone: () => boolean): void {
    const { call } = this;
    const isOver = (): boolean => {
      if (isDone() || !call.isOpen) return true;
      call.host.requireReachable?.();
      return false;
    };
    call.host.onBlocked?.(1);
    try {
      getPump().block(isOver, Infinity, false);
    } finally {
      call.host.onBlocked?.(-1);
    }
  }

  serve<R>(fn: () => R, isAsync: boolean, invocation = 0): R {
    const { host } = this.call;
    return host.serve ? host.serve(fn, isAsync, this.#index, invocation) : fn();
  }

  requireOpen(what: string): void {
    if (!this.call.isOpen) throw endedError(what);
  }

  #send(code: number, value: unknown, root: string | undefined): number {
    if (!this.call.isOpen) return 0;
    const encoder = Encoder.take();
    try {
      encoder.toProcess = (this.call.host.isProcess ?? this.call.host.link?.isProcess) === true;
      encoder.uint(this.#index);
      encoder.uint(code);
      if (root === undefined) encoder.thrown(value);
      else encoder.value(value, root);
      encoder.commit();
      let bytes = encoder.length;
      if (encoder.transfers) for (const moved of encoder.transfers) bytes += (moved as ArrayBuffer).byteLength ?? 0;
      this.call.host.sendLive(encoder);
      return 1 + Math.floor(bytes / BYTES_PER_UNIT);
    } finally {
      encoder.release();
    }
  }
}

export function endedError(what: string): Error {
  return new InvalidOperationError(
    `${what} was used after its call had ended. A live argument lasts until the function returns or its promise settles.`,
  );
}

/** A message for a live argument, decoded. */
export interface LiveMessage {
  readonly index: number;
  readonly op: number;
  readonly value: unknown;
  readonly failed: boolean;
}

export function readLiveMessage(input: Decoder): LiveMessage {
  const index = input.uint();
  const code = input.uint();
  try {
    return { index, op: code >>> 1, value: input.value(), failed: (code & 1) === 1 };
  } catch (error) {
    return { index, op: code >>> 1, value: error, failed: true };
  }
}
