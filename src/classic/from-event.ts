import { checkOptions, checkSignal, show } from '../options.js';
import { TaskCompletionSource } from '../task/completion-source.js';
import { cancelOnAbort } from '../task/signal.js';
import type { Task } from '../task/task.js';

export interface FromEventOptions {
  /** The event that makes the task succeed. */
  result: string | symbol;
  /** The event that makes the task fault. */
  error?: string | symbol | undefined;
  signal?: AbortSignal | undefined;
}

type Listener = (value: unknown) => void;

interface Emitter {
  on(name: never, listener: Listener): unknown;
  off(name: never, listener: Listener): unknown;
}

function listen(source: EventTarget | Emitter, name: string | symbol, listener: Listener): () => void {
  if ('on' in source) {
    source.on(name as never, listener);
    return () => source.off(name as never, listener);
  }
  source.addEventListener(name as string, listener);
  return () => source.removeEventListener(name as string, listener);
}

function checkName(option: string, name: unknown): void {
  if (typeof name === 'string' || typeof name === 'symbol') return;
  throw new TypeError(`${option} must be the name of an event, but is ${show(name)}.`);
}

/**
 * A task for the next `result` event: its value is the event, or an emitter's first argument. However the task ends,
 * the listeners are removed.
 *
 * @example
 * await fromEvent(socket, { result: 'connect', error: 'error', signal });
 */
export function fromEvent<T = unknown>(source: EventTarget | Emitter, options: FromEventOptions): Task<T> {
  const methods = source as Partial<EventTarget & Emitter> | undefined;
  if (typeof methods?.addEventListener !== 'function' && typeof methods?.on !== 'function') {
    throw new TypeError(`fromEvent takes an EventTarget or an EventEmitter, but got ${show(source)}.`);
  }
  checkOptions('fromEvent', options, ['result', 'error', 'signal']);
  checkName('result', options.result);
  if (options.error !== undefined) checkName('error', options.error);
  const signal = checkSignal('signal', options.signal);

  const completion = new TaskCompletionSource<T>();
  const { task } = completion;
  const fail = (value: unknown): boolean =>
    completion.trySetError(value instanceof Event && 'error' in value ? (value.error ?? value) : value);
  task.onSettled(listen(source, options.result, (value) => completion.trySetResult(value as T)));
  if (options.error !== undefined) task.onSettled(listen(source, options.error, fail));
  cancelOnAbort(task, signal);
  return task;
}
