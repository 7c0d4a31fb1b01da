// Every value that is not a common primitive, a shaped record or a dense array.
// What a built-in throws at bad input here, the decoder turns into a SerializationError.
import { SerializationError } from '../errors.js';
import { bufferOver, copyBytes, isBigEndian } from '../platform/bytes.js';
import type { Decoder } from './decoder.js';
import { errorPrototypes } from './error-classes.js';
import { BIG_ENDIAN, FIRST_WIDE_VIEW, isIndexLike, VIEWS, type Properties } from './format.js';
import { globalClasses } from './global-classes.js';
import { malformed } from './refusal.js';
import { codecHooks, registry } from './registry.js';
import { CONSTANT, openConstant, type Snapshot } from './snapshots.js';
import * as Tag from './tags.js';

/** A container whose body, or the rest of it, is still to be read. */
export interface Shell {
  readonly tag: number;
  readonly value: object;
  readonly lenient: boolean;
  /** How many of its elements or properties have been read. */
  readonly index: number;
  /** The keys of a `Shaped` record. */
  readonly keys: string[] | undefined;
}

/** From this many, it pays to list once the keys that an object inherits. */
const MANY_PROPERTIES = 32;
/** Indexes up to this far apart stay in a list, which then takes about the memory of a hash table and is much quicker. */
const SLOTS_PER_PROPERTY = 8;
const LAST_INDEX = 4_294_967_294;
/** Resizable buffers reserve address space, and one mapping each, whatever they hold: 1 TiB, and 64 MiB at least. */
const MAX_RESERVED = 1_099_511_627_776;
const MIN_RESERVED = 67_108_864;

export function readOther(decoder: Decoder, tag: number): unknown {
  if (tag === Tag.Big) {
    const digits = decoder.string();
    return digits[0] === '-' ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
  }
  if (tag === Tag.Seen) return decoder.seen[decoder.uint() & decoder.idMask] ?? fail();

  const id = decoder.nextId;
  decoder.keep(undefined);
  if (tag === Tag.Packed || tag === Tag.Live) return decoder.replace(id, readStandIn(decoder, tag));

  const isLater = tag === Tag.Later;
  if (isLater) tag = decoder.byte();
  const className = tag === Tag.Instance ? decoder.string() : undefined;
  if (className !== undefined) tag = decoder.byte();
  if (className !== undefined && tag === Tag.Packed) return decoder.replace(id, readEncoded(decoder, className));
  const lenient = decoder.lenient || tag === Tag.Error;
  const prototype = className === undefined ? undefined : registry.prototypes.get(className);
  if (className !== undefined && prototype === undefined && !lenient) {
    throw new SerializationError(
      `An instance of ${className} arrived where that class is not registered. Call registerClass on both sides.`,
    );
  }

  let value: object;
  if (tag === Tag.Record) {
    value = prototype === undefined ? {} : (Object.create(prototype) as object);
  } else {
    value = readHead(decoder, tag);
    if (prototype !== undefined) Object.setPrototypeOf(value, prototype);
  }
  decoder.replace(id, value);
  if (className !== undefined || (tag >= Tag.Record && tag <= Tag.Error)) {
    const shell = { tag, value, lenient, index: 0, keys: undefined };
    if (isLater) (decoder.later ??= []).push(shell);
    else readBody(decoder, shell);
  }
  return value;
}

function readEncoded(decoder: Decoder, name: string): object {
  const state = decoder.whole();
  const instance = codecHooks.read?.(decoder, name, state);
  if (instance !== undefined || decoder.lenient) return instance ?? (Object(state) as object);
  throw new SerializationError(
    `An instance of ${name} arrived where that class has no codec. Call registerClass with encode and decode on both sides.`,
  );
}

function readStandIn(decoder: Decoder, tag: number): unknown {
  if (tag === Tag.Live) {
    const descriptor = decoder.whole();
    return Array.isArray(descriptor) && decoder.live ? decoder.live.revive(descriptor) : fail();
  }
  if (decoder.portable) fail();
  const typeName = decoder.string();
  if (typeName === CONSTANT) return openConstant(decoder.whole() as Snapshot, decoder.constructor as typeof Decoder);
  const revive = registry.revivers.get(typeName);
  if (revive !== undefined) return revive(decoder.whole());
  throw new SerializationError(`An offthread ${typeName} arrived on a thread that has not loaded it. Import it there.`);
}

/** Never an object read earlier, nor one that a reviver made: its prototype may be about to be set. */
function readHead(decoder: Decoder, tag: number): object {
  switch (tag) {
    case Tag.Sparse:
      return emptyArray(decoder, decoder.uint());
    case Tag.Map:
      return new Map();
    case Tag.Set:
      return new Set();
    case Tag.Error:
      return emptyError(decoder, decoder.string());
    case Tag.Date:
      return new Date(decoder.number());
    case Tag.RegExp:
      return new RegExp(decoder.string(), decoder.string());
    case Tag.Boxed: {
      const primitive = decoder.read() ?? fail();
      return Object(primitive) === primitive ? fail() : (Object(primitive) as object);
    }
    case Tag.Url:
      return new URL(decoder.string());
    case Tag.Query:
      return new URLSearchParams(decoder.string());
    case Tag.Bytes:
      return copyBytes(decoder.binary());
    case Tag.Resizable: {
      const maxByteLength = decoder.number();
      if (!((decoder.reserved += Math.max(maxByteLength, MIN_RESERVED)) <= MAX_RESERVED)) fail();
      const bytes = decoder.binary();
      const memory = new ArrayBuffer(bytes.length, { maxByteLength });
      new Uint8Array(memory).set(bytes);
      return memory;
    }
    case Tag.View:
      return readView(decoder);
    case Tag.Item:
      return (decoder.items?.[decoder.uint()] as object | undefined) ?? fail();
    default:
      return fail();
  }
}

function readView(decoder: Decoder): object {
  const byte = decoder.byte();
  const type = byte & ~BIG_ENDIAN;
  const name = VIEWS[type] ?? fail();
  const memory = decoder.unpaused() as ArrayBuffer;
  const offset = decoder.number();
  const length = decoder.accept(Tag.Undefined) ? undefined : decoder.number();
  // Throws unless it is real memory. A typed array would take a number or an object as a size to allocate.
  new DataView(memory);
  if (type === 0) return bufferOver(memory, offset, length);
  const View = (globalClasses[name] ?? Reflect.get(globalThis, name)) as typeof DataView | undefined;
  if (View === undefined || (type >= FIRST_WIDE_VIEW && (byte !== type) !== isBigEndian)) {
    const lack = View === undefined ? 'runtime does not have' : 'machine stores in the other byte order';
    throw new SerializationError(`A ${name} arrived, which this ${lack}. Send an array of numbers instead.`);
  }
  return new View(memory, offset, length);
}

export function emptyArray(decoder: Decoder, length: number): unknown[] {
  const array: unknown[] = [];
  // Slots for holes cost memory that no bytes stand for, so a message gets only so many.
  if ((decoder.slots += length) > decoder.end - decoder.start + 65_536) hashElements(array);
  array.length = length;
  return array;
}

/** Makes V8 keep the object's elements in a hash table from now on. */
function hashElements(object: object): void {
  (object as Properties)[LAST_INDEX] = 0;
  delete (object as Properties)[LAST_INDEX];
}

function emptyError(decoder: Decoder, base: string): Error {
  const error: Error =
    base === 'DOMException'
      ? new DOMException(decoder.string(), decoder.string())
      : (Object.setPrototypeOf(new Error(), errorPrototypes().get(base) ?? Error.prototype) as Error);
  delete error.stack;
  return error;
}

export function readBody(decoder: Decoder, { tag, value, lenient, index }: Shell): void {
  const outer = decoder.lenient;
  decoder.lenient = lenient;
  let hasEnded = true;
  if (tag === Tag.Map || tag === Tag.Set) hasEnded = readEntries(decoder, tag, value);
  else if (tag === Tag.Error) hasEnded = readProperties(decoder, tag, value as Properties, 0);
  if (hasEnded) readProperties(decoder, Tag.Record, value as Properties, tag === Tag.Record ? index : 0);
  decoder.lenient = outer;
}

export function readAfterHole(decoder: Decoder, array: unknown[]): unknown[] {
  if (decoder.portable) fail();
  decoder.skip(1);
  readProperties(decoder, Tag.Record, array as object as Properties, 0);
  return array;
}

/** True before an entry, false after the list's `End`, and undefined if the list has paused. */
function hasMore(decoder: Decoder, tag: number, value: object, index: number): boolean | undefined {
  return decoder.at > decoder.pauseAt ? void decoder.pause(tag, value, index) : !decoder.accept(Tag.End);
}

/** Returns false if it paused. */
function readEntries(decoder: Decoder, tag: number, collection: object): boolean {
  for (;;) {
    const more = hasMore(decoder, tag, collection, 0);
    if (!more) return more === false;
    if (tag === Tag.Map) Map.prototype.set.call(collection, decoder.unpaused(), decoder.read());
    else Set.prototype.add.call(collection, decoder.read());
  }
}

/** With the tag `Error` they are not enumerable. Returns false if it paused. */
function readProperties(decoder: Decoder, tag: number, object: Properties, count: number): boolean {
  const length = Array.isArray(object) ? object.length : undefined;
  let inherited: Set<string> | undefined;
  for (let isHashed = false, read = 0; ; count++) {
    if (++read === MANY_PROPERTIES && tag === Tag.Record) inherited = inheritedKeys(object);
    const more = hasMore(decoder, tag, object, count);
    if (!more) return more === false;
    const key = decoder.accept(Tag.Text) ? decoder.string() : readIndex(decoder);
    const index = typeof key === 'number' ? key : isIndexLike(key) ? +key : -1;
    if (!isHashed && index <= LAST_INDEX && index >= (length ?? count * SLOTS_PER_PROPERTY + 16)) {
      if (length === undefined) {
        // One far index would allocate every slot below it.
        hashElements(object);
        isHashed = true;
      } else if (String(index >>> 0) === String(key)) {
        fail();
      }
    }
    if (typeof key === 'number' && tag === Tag.Record && !(key in object)) object[key] = decoder.read();
    else if (typeof key === 'string' && inherited?.has(key) === false) object[key] = decoder.read();
    else define(object, key, decoder.read(), tag !== Tag.Error);
  }
}

function readIndex(decoder: Decoder): number {
  const index = decoder.portable ? fail() : decoder.number();
  return index >>> 0 === index ? index : fail();
}

/** For a plain object. Asking it with `in` about a key that was just decoded costs as much as adding that key. */
function inheritedKeys(object: object): Set<string> | undefined {
  if (Object.getPrototypeOf(object) !== Object.prototype) return undefined;
  return new Set(Object.getOwnPropertyNames(Object.prototype));
}

/** Makes an own property, and runs no setter: not `__proto__`, and none of a registered class. */
export function define(object: Properties, key: string | number, value: unknown, enumerable = true): void {
  if (enumerable && !(key in object)) object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

function fail(): never {
  throw malformed();
}
