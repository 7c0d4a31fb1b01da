/** One end of a message channel. */
export interface Port {
  /** What to put in a message and its transfer list to hand this end to another thread. */
  readonly native: object;
  post(message: unknown, transfers?: object[]): void;
  /** The oldest message that has arrived. A browser delivers messages only between event-loop turns. */
  take(): { message: unknown } | undefined;
  /** Whether the other end is known to be gone. Works while this thread is blocked. */
  isPeerGone(): boolean;
  close(): void;
}

/** Node's limits on a thread's memory. */
export interface ResourceLimits {
  maxOldGenerationSizeMb?: number;
  maxYoungGenerationSizeMb?: number;
  codeRangeSizeMb?: number;
  stackSizeMb?: number;
}

/** A Node `Worker` or a Web Worker. */
export interface WorkerLike {
  postMessage(message: never, ...rest: never[]): void;
  terminate(): unknown;
}

/** Environment variables, to lay over `process.env`. One that is `undefined` is removed. */
export type Environment = Readonly<Record<string, string | number | boolean | undefined>>;

/** A Node `Writable`, as far as a pool uses it. */
export interface OutputSink {
  write(chunk: string | Uint8Array): unknown;
}

/** Where the threads' output goes, if not to the process's. */
export type OutputSinks = { readonly [Name in OutputStream]?: OutputSink | undefined };

export interface ThreadOptions extends OutputSinks {
  env?: Environment | ((index: number) => Environment) | symbol;
  execArgv?: readonly string[];
  argv?: readonly string[];
  worker?: () => WorkerLike;
  /** The `worker` option, when it is a file's URL. */
  workerEntry?: string;
  resourceLimits?: ResourceLimits;
  /** How long the thread may take to finish its I/O when its owner exits. */
  grace?: number;
}

export interface NativeThread {
  readonly id: number;
  /** Asks the thread to stop. One that is inside a native call stops when that returns. */
  terminate(): void;
  /** For a blocked owner, where the thread's port does not tell: whether to give up on its entry loading. */
  isOverdue?(): boolean;
}

/** How a thread ended, as far as the platform can tell. */
export interface ThreadEnd {
  exitCode?: number;
  error?: unknown;
  /** For a process that a signal ended: an error that names it. */
  killedBy?: Error;
  /** Whether Ctrl-C ended it. */
  isInterrupt?: boolean;
}

/** Runs a function in the async context that was current when the scope was captured. */
export interface AsyncScope {
  run<R>(fn: () => R): R;
}

/** The part of `AsyncLocalStorage` that offthread uses. */
export interface ContextStorage<T> {
  run<R>(value: T, fn: () => R): R;
  getStore(): T | undefined;
  /** Ends the cost of tracking, until the next `run`. */
  disable?(): void;
}

export type OutputStream = 'stdout' | 'stderr';

export interface DiagnosticChannel {
  readonly hasSubscribers: boolean;
  publish(message: unknown): void;
}
