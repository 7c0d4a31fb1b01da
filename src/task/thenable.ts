/** Whether `await` would call the value's `then`. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  if ((typeof value !== 'object' || value === null) && typeof value !== 'function') return false;
  // A getter must run only once, so reading it is left to the promise machinery.
  if ('then' in value && (value instanceof Promise || isGetter(value))) return true;
  // A proxy may give a `then` that `in` does not see.
  return typeof (value as { then?: unknown }).then === 'function';
}

function isGetter(value: object | null): boolean {
  for (; value !== null; value = Object.getPrototypeOf(value) as object | null) {
    const descriptor = Object.getOwnPropertyDescriptor(value, 'then');
    if (descriptor) return descriptor.get !== undefined;
  }
  return false;
}
