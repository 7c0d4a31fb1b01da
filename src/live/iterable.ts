import { SerializationError } from '../errors.js';
import { isTask, type Task } from '../task/task.js';
import { marks } from '../wire/transfer.js';
import { isThenable } from '../task/thenable.js';
import { EarlyReader } from './early-reader.js';
import { INTERRUPT, openInterruptible, type AnyIterator, type Interruptible } from './interruptible.js';
import type { LiveKind } from './kind.js';
import type { LivePort } from './port.js';
import { RemoteGenerator, StreamReceiver } from './stream-receiver.js';
import { Delivery, StreamSender } from './stream-sender.js';

/** An async iterable or a Node stream, pulled on demand. */
export const iterableKind: LiveKind<AsyncIterable<unknown>> = {
  name: 'iterable',
  shallow: true,
  matches: (value) => isStreamed(value) && (isTask(value) ? mayStream(value) : !isThenable(value)),

  openOnCaller(iterable, port) {
    if (isTask(iterable)) requireStream(iterable, port);
    holdErrors(iterable);
    const early = EarlyReader.for(iterable);
    const onEnd = (failed: boolean, value: unknown): void => {
      if (failed) port.sendThrown(Delivery.End, value);
      else port.send(Delivery.End);
    };
    // Another call's items are the only ones that are certain to run none of the caller's own code.
    const isAsync = !isTask(iterable) && !(iterable instanceof RemoteGenerator);
    const open = (): Interruptible => {
      const iterator = port.serve(() => openInterruptible(early ?? iterable), isAsync);
      const next = (): Promise<IteratorResult<unknown>> => iterator.next();
      return {
        next: () => port.serve(next, isAsync),
        return: iterator.return?.bind(iterator),
        [INTERRUPT]: iterator[INTERRUPT],
      };
    };
    const sender = new StreamSender(port, open, onEnd);
    const close = (): void => {
      sender.close();
      early?.release();
    };
    return { end: { receive: (op, value) => sender.receive(op, value), close, runsCallerCode: isAsync } };
  },

  openOnThread(_, port) {
    const end = new StreamReceiver(port);
    return { value: new RemoteGenerator(end), end };
  },
};

/** The call of a generator can be passed on unawaited. Until it has started, it looks like any other task. */
function mayStream(task: Task<unknown>): boolean {
  return task.state !== 'succeeded' || isGenerator(task.outcome);
}

function requireStream(task: Task<unknown>, port: LivePort): void {
  const check = (): void => {
    if (task.state === 'succeeded' && isGenerator(task.outcome)) return;
    const message = 'An argument is a task that did not return a generator, and so cannot cross. Await it first.';
    port.call.failure ??= { error: task.state === 'succeeded' ? new SerializationError(message) : task.outcome };
  };
  task.observe();
  task.onSettled(check);
}

/** A Node stream that fails with no listener ends its thread. Its iterator reports the error at the first pull. */
export function holdErrors(stream: object): void {
  if ('pipe' in stream) (stream as { on?(event: string, listener: () => void): unknown }).on?.('error', () => {});
}

/** Whether a function's result is a generator or an async iterable, which is streamed rather than copied. */
export function isGenerator(value: unknown): value is Generator | AsyncIterable<unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const tag = (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
  return tag === 'Generator' || isStreamed(value);
}

/** A web stream that is marked with `transfer` is moved whole instead. */
function isStreamed(value: object): boolean {
  return Symbol.asyncIterator in value && !marks.things.has(value);
}

export function iteratorOf(result: Generator | AsyncIterable<unknown>): AnyIterator {
  holdErrors(result);
  return Symbol.asyncIterator in result ? openInterruptible(result) : result;
}
