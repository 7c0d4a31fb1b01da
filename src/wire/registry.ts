import { InvalidOperationError } from '../errors.js';
import { perThread } from '../platform/per-thread.js';

export const registry = /* @__PURE__ */ perThread('wire.registry', () => ({
  names: new WeakMap<object, string>(),
  prototypes: new Map<string, object>(),
  revivers: new Map<string, (state: unknown) => unknown>(),
}));

/**
 * Lets instances of a class keep `instanceof` and their methods when they cross. Run it on both sides, which is
 * simplest in the module that defines the class. Own enumerable properties are copied; the constructor does not
 * run, so `#private` fields do not cross. Give a `name` if a minifier renames the class or two classes share one.
 *
 * @example
 * export class Point {
 *   x = 0;
 *   y = 0;
 *   length() { return Math.hypot(this.x, this.y); }
 * }
 * registerClass(Point);
 */
export function registerClass(Class: abstract new (...args: never[]) => object, name?: string): void {
  const prototype: unknown = typeof Class === 'function' && Class.prototype;
  if (typeof prototype !== 'object' || prototype === null) throw new TypeError('registerClass takes a class.');
  name ??= Class.name;
  if (typeof name !== 'string' || name === '') {
    throw new TypeError("registerClass needs a name for this class: registerClass(Class, 'Name').");
  }
  // A module that is loaded again (hot reload, a test runner) brings a new class with the same source.
  const holder = registry.prototypes.get(name);
  if (holder !== undefined && holder !== prototype && String(holder.constructor) !== String(Class)) {
    throw new InvalidOperationError(
      `Another class is registered as ${name}. Give this one its own name: registerClass(Class, 'Name').`,
    );
  }
  registry.names.set(prototype, name);
  registry.prototypes.set(name, prototype);
}

/** Says how to rebuild an object whose `offthread.pack` method returns `[typeName, state]`. */
export function registerReviver(typeName: string, revive: (state: unknown) => unknown): void {
  registry.revivers.set(typeName, revive);
}
