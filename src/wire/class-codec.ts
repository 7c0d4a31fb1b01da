// Classes that were registered with `encode` and `decode`. The walk reaches this file only through `codecHooks`.
import { SerializationError } from '../errors.js';
import { perThread } from '../platform/per-thread.js';
import type { Decoder } from './decoder.js';
import { kindOf } from './kinds.js';
import { Refusal, stepInMap, stepTo } from './refusal.js';
import { codecHooks, registry } from './registry.js';
import * as Tag from './tags.js';
import type { Writer } from './writer.js';

/** How the instances of a class cross. */
export interface ClassCodec<T, State> {
  /** What both sides know the class by. By default its own name. */
  readonly name?: string;
  /** Returns anything that can cross, which may hold other instances. */
  encode(instance: T): State;
  /** Gets a copy of what `encode` returned. */
  decode(state: State): T;
}

const codecs = /* @__PURE__ */ perThread('wire.codecs', () => new WeakMap<object, ClassCodec<object, unknown>>());

export function setCodec(prototype: object, codec: ClassCodec<object, unknown>): void {
  codecs.set(prototype, codec);
  Object.assign(codecHooks, { has: (prototype: object) => codecs.has(prototype), write, read });
}

function write(writer: Writer, value: object, prototype: object | null): boolean {
  if (prototype === null) return false;
  const codec = codecs.get(prototype);
  if (codec === undefined) return refuseSubclass(value, prototype);
  const name = registry.names.get(prototype)!;
  let state: unknown;
  try {
    state = codec.encode(value);
  } catch (cause) {
    throw new Refusal(`is an instance of ${name}, whose encode threw: ${describe(cause)}`, undefined, { cause });
  }
  writer.byte(Tag.Instance);
  writer.string(name);
  writer.byte(Tag.Packed);
  writer.standIn(value, state);
  return true;
}

/** A copy of its properties would lack what its base class needs a codec for. Errors and Buffers have their own rules. */
function refuseSubclass(value: object, prototype: object): false {
  const { type, name } = kindOf(prototype);
  if (type === 'Error' || ArrayBuffer.isView(value)) return false;
  for (let base: object | null = prototype; base !== null; base = Object.getPrototypeOf(base) as object | null) {
    if (!codecs.has(base)) continue;
    const reason = `is an instance of ${name}, which extends ${registry.names.get(base)} but has no codec of its own.`;
    throw new Refusal(`${reason} Register it with encode and decode too.`);
  }
  return false;
}

/**
 * The decoder keeps no path, as that would cost every value. So a failure leaves a marker in the instance's place, and
 * the path is found once the value is complete. From then on no `decode` runs, and states stand for their instances.
 */
function read(decoder: Decoder, name: string, state: unknown): object | undefined {
  const codec = codecs.get(registry.prototypes.get(name)!);
  if (codec === undefined) return undefined;
  if (decoder.failure !== undefined) return Object(state) as object;
  try {
    const instance: unknown = codec.decode(state);
    if (Object(instance) === instance && !(instance instanceof Promise)) return instance as object;
    throw new TypeError(`It must return the instance, but returned ${String(instance)}.`);
  } catch (cause) {
    if (decoder.lenient) return undefined;
    const marker = {};
    decoder.failure = (value, root) => {
      const message = `is an instance of ${name}, whose decode threw: ${describe(cause)}`;
      return new SerializationError(`${root}${pathTo(marker, value)} ${message}`, { cause });
    };
    return marker;
  }
}

function pathTo(target: object, root: unknown): string {
  const paths = new Map([[root, '']]);
  // The map grows as it is walked.
  for (const [value, path] of paths) {
    if (value === target) return path;
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) continue;
    const reach = (child: unknown, step: string): unknown => paths.has(child) || paths.set(child, path + step);
    let place = 0;
    if (value instanceof Set) for (const member of value) reach(member, `.values()[${place++}]`);
    for (const [key, entry] of value instanceof Map ? value : []) {
      reach(key, stepInMap(key, place, true));
      reach(entry, stepInMap(key, place++, false));
    }
    for (const [key, field] of Object.entries(Object.getOwnPropertyDescriptors(value))) reach(field.value, stepTo(key));
  }
  return '…';
}

function describe(thrown: unknown): string {
  return typeof thrown === 'object' || typeof thrown === 'function'
    ? String((thrown as Error | null)?.message)
    : String(thrown);
}
