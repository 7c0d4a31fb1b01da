import type { ModuleImport } from '../target/name-module.js';
import type { Task } from '../task/task.js';

/** Options for one call. */
export interface CallOptions {
  /** Gives up on the call when it aborts, as `task.cancel(signal.reason)` would. */
  signal?: AbortSignal | undefined;
  /** Gives up on the call after this many milliseconds, counted from the call. */
  timeout?: number | undefined;
  /** Higher starts first; equal priorities start in call order. Default 0. */
  priority?: number | undefined;
  /** Calls with one key run on one thread and start in call order, so they find what earlier ones left there. */
  key?: string | number | undefined;
  /** Gives the call a thread of its own, beyond the pool's `threads`: for a service loop or a long blocking wait. */
  longRunning?: boolean | undefined;
}

/** The task of a call to a function that returns `R`. A generator's can be read with `for await`. */
export type CallTask<R> = 0 extends 1 & R
  ? Task<R> & AsyncIterable<R>
  : [Awaited<R>] extends [never]
    ? Task<never>
    : [Awaited<R>] extends [Generator<infer Item, infer End, never> | AsyncGenerator<infer Item, infer End, never>]
      ? StreamTask<Item, End>
      : [Awaited<R>] extends [AsyncIterable<infer Item> | IterableIterator<infer Item>]
        ? StreamTask<Item, unknown>
        : Task<Awaited<R>>;

/** It resolves to the generator as soon as there is one, and is itself iterable. */
export type StreamTask<Item, End> = Task<AsyncGenerator<Awaited<Item>, End, undefined>> & AsyncIterable<Awaited<Item>>;

/** An export, bound to an executor. */
export interface BoundFunction<Args extends unknown[], R, Options = CallOptions> {
  (...args: Args): CallTask<R>;
  /** The same function, with these options for each call. */
  with(options: Options): BoundFunction<Args, R, Options>;
}

/** A module whose functions run on an executor. */
export type Bound<M, Options = CallOptions> = {
  readonly [
    Name in keyof M as Name extends 'then' | 'toJSON' | symbol
      ? never
      : M[Name] extends (...args: never[]) => unknown
        ? Name
        : never
  ]: BoundExport<M[Name], Options>;
};

/**
 * Inference sees only a function's last signature, unless the pattern has more. This one has the last six. The task of
 * an overloaded function is also a `Handle`.
 */
export type BoundExport<F, Options, Handle = unknown> = F extends {
  (...args: infer A1): infer R1;
  (...args: infer A2): infer R2;
  (...args: infer A3): infer R3;
  (...args: infer A4): infer R4;
  (...args: infer A5): infer R5;
  (...args: infer A6): infer R6;
}
  ? ((...args: A6) => R6) extends F
    ? BoundFunction<A6, R6, Options>
    : {
        (...args: A1): CallTask<R1> & Handle;
        (...args: A2): CallTask<R2> & Handle;
        (...args: A3): CallTask<R3> & Handle;
        (...args: A4): CallTask<R4> & Handle;
        (...args: A5): CallTask<R5> & Handle;
        (...args: A6): CallTask<R6> & Handle;
        with(options: Options): BoundExport<F, Options, Handle>;
      }
  : never;

/** What `bind` assumes without a type argument. */
export type UntypedModule = Record<string, (...args: unknown[]) => unknown>;

/** Decides where calls run. */
export interface Executor extends AsyncDisposable {
  bind<M = UntypedModule>(module: ModuleImport<M> | string | URL, base?: string | URL): Bound<M>;
  close(): Promise<void>;
}
