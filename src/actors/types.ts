import type { BoundExport, CallOptions } from '../pool/executor.js';
import type { ActorKey } from './protocol.js';

/** Options for one call to an actor. There is no priority: an actor takes each caller's calls in order. */
export type ActorCallOptions = Omit<CallOptions, 'priority' | 'key' | 'longRunning'>;

/** Stands for one actor, on any thread: the methods of `T`, each returning a task. */
export type ActorRef<T> = {
  readonly [
    Name in keyof T as Name extends 'activate' | 'deactivate' | 'then' | 'toJSON' | symbol
      ? never
      : T[Name] extends (...args: never[]) => unknown
        ? Name
        : never
  ]: BoundExport<T[Name], ActorCallOptions>;
};

/** The actors of one class. */
export interface ActorClass<T, Key = ActorKey> {
  /** The reference to the actor with this key. Nothing is built until the first call. */
  get(key: Key): ActorRef<T>;
}

/** Stands for an instance that was made by `create`. Disposing it, on any thread, ends the instance. */
export type CreatedActorRef<T> = ActorRef<T> & AsyncDisposable;

/** Makes instances of one class. */
export interface ActorFactory<T, Args extends unknown[]> {
  /**
   * The reference to a new instance, built with these arguments on one of the system's threads. If the constructor
   * throws, so do the calls. The instance lives until it is disposed or the system closes.
   *
   * @example
   * await using oven = Oven.create('kitchen', { maxCelsius: 250 });
   */
  create(...args: Args): CreatedActorRef<T>;
}

/** A module's classes, as actors. One whose constructor takes a single argument, its key, has `get` too. */
export type BoundActors<M> = {
  readonly [
    Name in keyof M as Name extends 'then' | symbol
      ? never
      : M[Name] extends new (...args: never) => object
        ? Name
        : never
  ]: M[Name] extends new (...args: infer Args) => infer T
    ? ActorFactory<T, Args> &
        (M[Name] extends new (key: infer Key) => object
          ? ActorClass<T, unknown extends Key ? ActorKey : Key & ActorKey>
          : unknown)
    : never;
};

/** What `bind` assumes without a type argument. */
export type UntypedActors = Record<string, new (...args: unknown[]) => Record<string, (...args: unknown[]) => unknown>>;
