import type { Bound, BoundExport, CallTask } from '../pool/executor.js';
import type { Task } from '../task/task.js';
import type { RemoteCallOptions } from './options.js';

/** What the task of a remote call has beyond any other. */
export interface RemoteHandle {
  /** Known at once. `attach` takes it, in any process. It is also the id of the BullMQ job. */
  readonly id: string;
  /** Resolves once Redis has stored the call, which from then on outlives this process. Rejects if it never will. */
  readonly accepted: Promise<void>;
}

export type RemoteTask<T> = Task<T> & RemoteHandle;

/** An export of a served module. */
export interface RemoteFunction<Args extends unknown[], R> {
  (...args: Args): CallTask<R> & RemoteHandle;
  /** The same function, with these options for each call. */
  with(options: RemoteCallOptions): RemoteFunction<Args, R>;
}

/** A module whose functions run on servers. */
export type RemoteBound<M> = {
  readonly [Name in keyof Bound<M>]: RemoteExport<M[Name & keyof M]>;
};

type RemoteExport<F> = F extends (...args: infer Args) => infer R
  ? ((...args: Args) => R) extends F
    ? RemoteFunction<Args, R>
    : BoundExport<F, RemoteCallOptions, RemoteHandle>
  : never;
