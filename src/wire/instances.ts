// When an object's enumerable fields are not its data. See "Instances that are not registered" in docs/values.md.
import type { Properties } from './format.js';
import type { Kind } from './kinds.js';

/** `_id` is the key of a document, not an internal. */
const INTERNAL_NAME = /^[_$](?!id$)/;
const MANY_GETTERS = 8;

/**
 * Whether the instance is a collection or a value type, whose fields mean nothing without its class. Such a class has
 * `toJSON` or an iterator. So has many a data class, though, and that must cross, so it takes a second sign.
 */
export function isOpaque(keys: string[], prototype: object, { secretive }: Kind): boolean {
  const hasJson = 'toJSON' in prototype;
  const isIterable = Symbol.iterator in prototype;
  if (!hasJson && !isIterable) return false;
  if (keys.filter((key) => INTERNAL_NAME.test(key)).length * 2 > keys.length || (isIterable && secretive)) return true;
  return (
    hasJson &&
    (Symbol.for('nodejs.util.inspect.custom') in prototype ||
      /\bthis\.#/.test(String(prototype.toJSON)) ||
      countGetters(prototype) > Math.max(keys.length, MANY_GETTERS))
  );
}

function countGetters(prototype: object | null): number {
  const parent = prototype && (Object.getPrototypeOf(prototype) as object | null);
  if (parent === null) return 0;
  return (
    Object.values(Object.getOwnPropertyDescriptors(prototype)).filter(({ get }) => get).length + countGetters(parent)
  );
}

/** MobX turns an object's getters into own properties that are not enumerable. For such an object, a copy with them. */
export function withComputed(value: Properties): Properties {
  if (!(globalThis as Properties).__mobxInstanceCount) return value;
  if (!Object.getOwnPropertySymbols(value).some(({ description }) => description === 'mobx administration'))
    return value;
  const copy = { ...value };
  for (const key of Object.getOwnPropertyNames(value)) {
    const { get, enumerable } = Object.getOwnPropertyDescriptor(value, key)!;
    try {
      if (get && !enumerable) copy[key] = value[key];
    } catch {
      // Many a computed value throws until the state that it needs is there, and nobody has asked for this one.
    }
  }
  return copy;
}
