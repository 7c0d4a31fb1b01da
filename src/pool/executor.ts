import type { Task } from '../task/task.js';

/** Options for one call. */
export interface CallOptions {
  /** Gives up on the call when it aborts, as `task.cancel(signal.reason)` would. */
  signal?: AbortSignal;
  /** Gives up on the call after this many milliseconds, counted from the call. */
  timeout?: number;
  /** Higher starts first; equal priorities start in call order. Default 0. */
  priority?: number;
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
    Name in keyof M as Name extends 'then' | symbol
      ? never
      : M[Name] extends (...args: never[]) => unknown
        ? Name
        : never
  ]: M[Name] extends (...args: infer Args) => infer R ? BoundFunction<Args, R, Options> : never;
};

/** What `bind` assumes without a type argument. */
export type UntypedModule = Record<string, (...args: unknown[]) => unknown>;

/** Decides where calls run. */
export interface Executor extends AsyncDisposable {
  bind<M = UntypedModule>(module: string | URL): Bound<M>;
  close(): Promise<void>;
}
