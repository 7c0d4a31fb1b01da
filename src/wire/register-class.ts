import { InvalidOperationError } from '../errors.js';
import { setCodec, type ClassCodec } from './class-codec.js';
import { registry } from './registry.js';

/**
 * Lets instances of a class keep `instanceof` and their methods when they cross. Run it on both sides, which is
 * simplest in the module that defines the class. Give a `name` if a minifier renames the class or two classes share one.
 *
 * Own enumerable properties are copied, and the constructor does not run. A class that has `#private` fields, or that
 * belongs to another package, needs `encode` and `decode`.
 *
 * @example
 * registerClass(Point);
 * registerClass(Decimal, { encode: (amount) => amount.toString(), decode: (text) => new Decimal(text) });
 */
export function registerClass(
  Class: { readonly prototype: object },
  name?: string | { readonly name?: string; readonly encode?: never; readonly decode?: never },
): void;
export function registerClass<C extends { readonly prototype: object }, State>(
  Class: C,
  codec: ClassCodec<C['prototype'], State>,
): void;
export function registerClass(
  Class: { readonly prototype: object },
  options?: string | Partial<ClassCodec<object, unknown>>,
): void {
  const prototype: unknown = (typeof Class as string) === 'function' && Class.prototype;
  if (typeof prototype !== 'object' || prototype === null) throw new TypeError('registerClass takes a class.');
  const given = typeof options === 'object' && options !== null ? options : { name: options };
  const name = given.name ?? (Class as { name?: unknown }).name;
  if (typeof name !== 'string' || name === '') {
    throw new TypeError("registerClass needs a name for this class: registerClass(Class, 'Name').");
  }
  const unknown = Object.keys(given).find((key) => !['name', 'encode', 'decode'].includes(key));
  if (unknown) throw new TypeError(`registerClass has no option "${unknown}". It takes name, encode and decode.`);
  const hasCodec = given.encode !== undefined || given.decode !== undefined;
  if (hasCodec && (typeof given.encode !== 'function' || typeof given.decode !== 'function')) {
    throw new TypeError('registerClass needs both encode and decode, as functions, or neither.');
  }
  if (hasCodec && (prototype === Object.prototype || prototype === Array.prototype)) {
    throw new TypeError('registerClass cannot change how plain objects and arrays cross.');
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
  if (hasCodec) setCodec(prototype, given as ClassCodec<object, unknown>);
}
