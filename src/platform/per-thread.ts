/**
 * State that every copy of offthread on this thread must share. A thread can hold two copies:
 * its own entry, and one that a loader or bundler gave to the user's module.
 */
export function perThread<T>(name: string, create: () => T): T {
  const holder = globalThis as unknown as Record<symbol, T | undefined>;
  return (holder[Symbol.for(`offthread.${name}`)] ??= create());
}
