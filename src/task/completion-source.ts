import { InvalidOperationError } from '../errors.js';
import { abortError } from './abort.js';
import { Composite } from './composite.js';
import { from } from './from.js';
import { isThenable } from './thenable.js';
import { Task } from './task.js';

/**
 * Makes a task that your own code completes, for work that is not a call.
 *
 * @example
 * const source = new TaskCompletionSource<string>();
 * socket.once('data', (data) => source.trySetResult(String(data)));
 * socket.once('error', (error) => source.trySetError(error));
 * console.log(await source.task);
 */
export class TaskCompletionSource<T = void> {
  readonly task: Task<T> = new Task<T>();
  /** True as well while the task follows a promise that it was given as its result. */
  #isSet = false;

  /** Makes the task succeed. Given a promise, the task ends as that does. Throws if it was set or canceled before. */
  setResult(value: T | PromiseLike<T>): void {
    this.#require(this.trySetResult(value), 'Result');
  }

  /** Makes the task fault. Throws if it was set or canceled before. */
  setError(error: unknown): void {
    this.#require(this.trySetError(error), 'Error');
  }

  /** Cancels the task, by default with an `AbortError`. Throws if it was set or canceled before. */
  setCanceled(reason?: unknown): void {
    this.#require(this.trySetCanceled(reason), 'Canceled');
  }

  /** Like `setResult`, but returns false instead of throwing. */
  trySetResult(value: T | PromiseLike<T>): boolean {
    if (value === this.task) return this.trySetError(new TypeError('A task cannot be its own result.'));
    if (!this.#claim()) return false;
    if (!isThenable(value)) return this.task.settle('succeeded', value);
    const work = new Composite('all', this.task);
    work.watch(from(value), work.finishAs, 'share');
    return true;
  }

  /** Like `setError`, but returns false instead of throwing. */
  trySetError(error: unknown): boolean {
    return this.#claim() && this.task.settle('faulted', error);
  }

  /** Like `setCanceled`, but returns false instead of throwing. */
  trySetCanceled(reason?: unknown): boolean {
    return this.#claim() && this.task.settle('canceled', reason === undefined ? abortError() : reason);
  }

  #claim(): boolean {
    if (this.#isSet || this.task.state !== undefined) return false;
    return (this.#isSet = true);
  }

  #require(wasSet: boolean, what: string): void {
    if (wasSet) return;
    throw new InvalidOperationError(
      `The task is already ${this.task.state ?? 'set'}, and completes only once. Use trySet${what} where two may race.`,
    );
  }
}
