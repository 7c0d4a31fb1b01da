type Step = IteratorResult<unknown>;
type Iterated = AsyncIterator<unknown> | Iterator<unknown>;

/** Iterates over what `source` resolves to. Once that is known, a read costs no extra promise. */
export function iterateResult(source: Promise<unknown>): AsyncIterableIterator<unknown> {
  let iterator: Iterated | undefined;
  let waiting = 0;
  const ready = source.then((value) => {
    const iterable = value as Partial<AsyncIterable<unknown> & Iterable<unknown>> | undefined;
    const opened = iterable?.[Symbol.asyncIterator]?.() ?? iterable?.[Symbol.iterator]?.();
    if (opened) return (iterator = opened);
    throw new TypeError('This task cannot be read with for await: its function did not return a generator.');
  });
  // Reads made before the iterator was known go first.
  const forward = (use: (iterator: Iterated) => Step | Promise<Step>): Promise<Step> => {
    waiting++;
    return ready.then((opened) => (waiting--, use(opened)));
  };
  return {
    next: (value?: unknown) =>
      iterator && waiting === 0 ? Promise.resolve(iterator.next(value)) : forward((opened) => opened.next(value)),
    return: (value?: unknown) => forward((opened) => opened.return?.(value) ?? { value, done: true }),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
