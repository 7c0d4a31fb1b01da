type Step = IteratorResult<unknown>;

/** An iterator over a source that may go quiet, where `return` would wait behind a read that never ends. */
export interface Interruptible extends AsyncIterator<unknown> {
  /** Closes the source, which ends a pending read. */
  interrupt?(): void;
}

interface NodeStream {
  pipe: unknown;
  destroy?(): void;
  method?: unknown;
}

const DONE: Step = { value: undefined, done: true };

export function openInterruptible(source: AsyncIterable<unknown>): Interruptible {
  if ('getReader' in source && 'pipeTo' in source) return overWebStream(source as unknown as ReadableStream);
  const iterator = source[Symbol.asyncIterator]();
  // Node spares a request's socket when its iterator returns, so that it can be answered. `destroy` would not.
  if (!('pipe' in source) || typeof (source as NodeStream).method === 'string') return iterator;
  let isInterrupted = false;
  return {
    next: () => iterator.next().catch((error: unknown) => (isInterrupted ? DONE : Promise.reject(error))),
    return: iterator.return?.bind(iterator),
    interrupt() {
      isInterrupted = true;
      (source as NodeStream).destroy?.();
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
    interrupt: () => void reader.cancel().catch(() => {}),
  };
}
