import type { BoundExport, CallOptions } from '../pool/executor.js';
import type { ActorKey } from './protocol.js';

/** Options for one call to an actor. There is no priority: an actor takes each caller's calls in order. */
export type ActorCallOptions = Omit<CallOptions, 'priority'>;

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

/** A module's classes, as actors. A class's keys are what its constructor takes. */
export type BoundActors<M> = {
  readonly [
    Name in keyof M as Name extends 'then' | symbol ? never : M[Name] extends new (key: never) => object ? Name : never
  ]: M[Name] extends new (key: infer Key) => infer T
    ? ActorClass<T, unknown extends Key ? ActorKey : Key & ActorKey>
    : never;
};

/** What `bind` assumes without a type argument. */
export type UntypedActors = Record<string, new (key: ActorKey) => Record<string, (...args: unknown[]) => unknown>>;
