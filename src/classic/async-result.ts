import { checkFunction, show } from '../options.js';
import { ManualResetEvent } from '../sync/index.js';
import { PENDING_TASK } from '../sync/wait-handle.js';
import { from } from '../task/from.js';
import { isThenable } from '../task/thenable.js';
import type { Task } from '../task/task.js';
import type { WaitOptions } from '../task/wait.js';

export type AsyncCallback<T, S = undefined, D = unknown> = (result: AsyncResult<T, S, D>) => unknown;

/** Set by this thread when it hears that the task has ended. So a poll or a blocking wait here must drive the task. */
class CompletionEvent extends ManualResetEvent {
  readonly #task: Task<unknown>;

  constructor(task: Task<unknown>) {
    super(false);
    this.#task = task;
    task.onSettled(() => this.set());
  }

  override get isSet(): boolean {
    void this.#task.isCompleted;
    return super.isSet;
  }

  override get [PENDING_TASK](): Task<unknown> | undefined {
    return this.#task.state === undefined && !super.isSet ? this.#task : undefined;
  }

  override waitSync(options?: WaitOptions): boolean {
    return this[PENDING_TASK]?.waitSync(options) ?? super.waitSync(options);
  }
}

/** An operation that was begun, in the shape of .NET's `IAsyncResult`. */
export class AsyncResult<T = unknown, S = unknown, D = unknown> {
  readonly task: Task<T>;
  /** The state that was passed along with the callback. */
  readonly asyncState: S;
  /** The delegate whose `beginInvoke` made this, if one did. */
  readonly asyncDelegate: D;
  /** Whether the operation was complete before it was begun, so that the callback ran at once. */
  readonly completedSynchronously: boolean;
  /** @internal */
  isEnded = false;
  #handle: ManualResetEvent | undefined;

  /** @internal */
  constructor(task: Task<T>, state: S, delegate: D, completedSynchronously: boolean) {
    this.task = task;
    this.asyncState = state;
    this.asyncDelegate = delegate;
    this.completedSynchronously = completedSynchronously;
    // A fault waits for `endInvoke`, which may come much later, or never.
    task.observe();
  }

  /** Current even when polled from a synchronous loop. */
  get isCompleted(): boolean {
    return this.task.isCompleted;
  }

  get endInvokeCalled(): boolean {
    return this.isEnded;
  }

  /** Set when the operation is complete, before the callback runs. */
  get asyncWaitHandle(): ManualResetEvent {
    return (this.#handle ??= new CompletionEvent(this.task));
  }
}

/** @internal */
export function checkCallback(callback: unknown): void {
  if (callback === undefined || callback === null) return;
  if (!('with' in checkFunction('callback', callback as object))) return;
  throw new TypeError(
    'A callback gets the AsyncResult, which cannot go to the thread of a bound function. To pass the value, write ' +
      '(result) => fn(result.task.resultSync()).',
  );
}

/**
 * Gives a task or a promise the shape of a Begin method's result. End it with `result.task.resultSync()`.
 *
 * @example
 * const beginLoad = (callback, state) => toAsyncResult(files.load('a.bin'), callback, state);
 */
export function toAsyncResult<T, S = undefined>(
  task: PromiseLike<T>,
  callback?: AsyncCallback<T, S, undefined> | null,
  state?: S,
): AsyncResult<T, S, undefined> {
  if (!isThenable(task)) throw new TypeError(`toAsyncResult takes a task or a promise, but got ${show(task)}.`);
  checkCallback(callback);
  const inner = from(task) as Task<T>;
  const result = new AsyncResult(inner, state as S, undefined, inner.state !== undefined);
  if (result.completedSynchronously) callback?.(result);
  else if (callback) inner.continueWith(() => callback(result));
  return result;
}
