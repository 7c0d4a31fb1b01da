import { isThenable } from './callback.js';
import type { LiveKind } from './kind.js';
import { RemoteGenerator, StreamReceiver } from './stream-receiver.js';
import { Delivery, StreamSender } from './stream-sender.js';

/** An async iterable or a Node stream, pulled on demand. */
export const iterableKind: LiveKind<AsyncIterable<unknown>> = {
  shallow: true,
  matches: (value) => Symbol.asyncIterator in value && !isThenable(value),

  lend(iterable, line) {
    const onEnd = (failed: boolean, value: unknown): void => {
      if (failed) line.sendThrown(Delivery.End, value);
      else line.send(Delivery.End);
    };
    return { end: new StreamSender(line, () => iterable[Symbol.asyncIterator](), onEnd) };
  },

  borrow(_, line) {
    const end = new StreamReceiver(line);
    return { value: new RemoteGenerator(end), end };
  },
};

/** Whether a function's result is a generator, which is streamed rather than copied. */
export function isGenerator(value: unknown): value is Generator | AsyncGenerator {
  if (typeof value !== 'object' || value === null) return false;
  const tag = (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
  return tag === 'Generator' || (Symbol.asyncIterator in value && typeof (value as AsyncGenerator).next === 'function');
}
