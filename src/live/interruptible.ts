type Step = IteratorResult<unknown>;

/** A symbol, so that a user's iterator cannot have it by chance. */
export const INTERRUPT = /* @__PURE__ */ Symbol('interrupt');

/** An iterator over a source that may go quiet, where `return` would wait behind a read that never ends. */
export interface Interruptible extends AsyncIterator<unknown> {
  /** Closes the source, which ends a pending read. */
  [INTERRUPT]?(): void;
}

export type AnyIterator = (Iterator<unknown, unknown> | Interruptible) & Pick<Interruptible, typeof INTERRUPT>;

const DONE: Step = { value: undefined, done: true };

export function openInterruptible(source: AsyncIterable<unknown>): Interruptible {
  if ('getReader' in source && 'pipeTo' in source) return overWebStream(source as unknown as ReadableStream);
  const iterator = source[Symbol.asyncIterator]();
  if (INTERRUPT in iterator) return iterator as Interruptible;
  const { pipe, destroy, method } = source as { pipe?: unknown; destroy?: unknown; method?: unknown };
  // Node spares a request's socket when its iterator returns, so that it can be answered. `destroy` would not.
  if (pipe && typeof destroy === 'function' && typeof method !== 'string') {
    return overNodeStream(iterator, () => destroy.call(source));
  }
  // A generator takes `return` only after its pending read.
  return Reflect.get(iterator, Symbol.toStringTag) === 'AsyncGenerator' ? iterator : overIterator(iterator);
}

function overIterator(iterator: AsyncIterator<unknown>): Interruptible {
  let closing: Promise<Step> | undefined;
  const close = (): Promise<Step> => (closing ??= (async () => (await iterator.return?.()) ?? DONE)());
  return { next: () => iterator.next(), return: close, [INTERRUPT]: () => void close().catch(() => {}) };
}

function overNodeStream(iterator: AsyncIterator<unknown>, destroy: () => void): Interruptible {
  let isInterrupted = false;
  return {
    next: () =>
      Promise.resolve(iterator.next()).catch((error: unknown) => (isInterrupted ? DONE : Promise.reject(error))),
    return: iterator.return?.bind(iterator),
    [INTERRUPT]() {
      isInterrupted = true;
      destroy();
    },
  };
}

function overWebStream(stream: ReadableStream<unknown>): Interruptible {
  const reader = stream.getReader();
  let isReleased = false;
  const release = (): Step => {
    isReleased = true;
    reader.releaseLock();
    return DONE;
  };
  const fail = (error: unknown): never => {
    release();
    throw error;
  };
  return {
    next: () => reader.read().then((step) => (step.done ? release() : step), fail),
    return: async () => (isReleased ? DONE : reader.cancel().then(release, fail)),
    [INTERRUPT]: () => void reader.cancel().catch(() => {}),
  };
}
