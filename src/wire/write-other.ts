// Every object that is not a plain record or array.
import { LIVE, PACK, type Properties } from './format.js';
import { isOpaque, withComputed } from './instances.js';
import { holderOf, kindOf, type Kind } from './kinds.js';
import { cannotCross, madeUp, notPortable, notToProcess, Refusal } from './refusal.js';
import { codecHooks, registry } from './registry.js';
import { CONSTANT, type Snapshot } from './snapshots.js';
import * as Tag from './tags.js';
import { writeArray } from './write-arrays.js';
import { beginContainer, endContainer } from './write-containers.js';
import { takeMove, writeItem, writeMemory, writeView } from './write-memory.js';
import type { Writer } from './writer.js';

export function writeOther(writer: Writer, value: object, prototype: object | null): void {
  if (codecHooks.write?.(writer, value, prototype)) return;
  const kind = kindOf(prototype);
  const type = Array.isArray(value) ? 'Array' : ArrayBuffer.isView(value) ? 'View' : kind.type;
  const registered = prototype === null ? undefined : registry.names.get(prototype);

  if (type === 'Data' || type === 'Host' || type === 'Handle' || typeof value === 'function') {
    if (writeStandIn(writer, value, kind)) return;
    if (typeof value === 'function') throw functionRefusal();
    if (type === 'Host' || (registered === undefined && !isData(value, kind))) return writeHost(writer, value, kind);
    if (registered === undefined) return writeInstance(writer, value as Properties, prototype, kind);
  }
  if (type === 'SharedArrayBuffer') return writeItem(writer, value, 'a SharedArrayBuffer');
  if (type === 'Array' && registered === undefined) return writeArray(writer, value as unknown[]);

  const hasBody = registered !== undefined || type === 'Map' || type === 'Set' || type === 'Error';
  if (hasBody) beginContainer(writer);
  if (registered !== undefined) {
    writer.byte(Tag.Instance);
    writer.string(registered);
  }
  const start = writer.length;
  let entries: unknown[] | undefined;
  try {
    entries = writeHead(writer, value, type, kind);
  } catch (error) {
    // A built-in method has rejected its receiver.
    if (error instanceof Refusal || (error as Error | undefined)?.name !== 'TypeError') throw error;
    throw cannotCross(`a detached, out-of-bounds, proxied or imitated ${kind.name}`);
  }
  if (!hasBody) return;
  if (registered === undefined && type !== 'Error' && kind.name !== type)
    entries = visibleEntries(value, type, entries!);
  let keys = registered !== undefined || type === 'Error' ? Object.keys(value) : [];
  if (type === 'View' || type === 'String') keys = keys.slice((value as Uint8Array).length);
  endContainer(writer, writer.bytes[start], value, keys, entries);
}

const CODEC_HINT = ' Or give its class encode and decode, with registerClass.';

function writeInstance(writer: Writer, value: Properties, prototype: object | null, kind: Kind): void {
  const { name } = kind;
  const { plainPrototypes } = writer;
  const fields = withComputed(value);
  const keys = Object.keys(fields);
  if (fields === value && prototype !== null && isOpaque(keys, prototype, kind)) {
    // Inside an error, inner fields tell more than a property that has been dropped.
    if (!writer.lenient) {
      throw new Refusal(
        `is an instance of ${name}, which would arrive as its inner fields. Send plain data.${CODEC_HINT}`,
      );
    }
  } else if (fields === value && plainPrototypes.length < 8 && !plainPrototypes.includes(prototype)) {
    plainPrototypes.push(prototype);
  }
  try {
    writer.record(fields, keys);
  } catch (error) {
    if (error instanceof Refusal && name !== 'Object' && !error.message.endsWith(CODEC_HINT))
      error.message += CODEC_HINT;
    throw error;
  }
}

/** Writes what one of our own objects, or a live argument, sends in its place. */
function writeStandIn(writer: Writer, value: object, kind: Kind): boolean {
  const pack = (value as Properties)[PACK];
  let standIn: unknown;
  if (typeof pack === 'function') {
    const packed: unknown = pack.call(value);
    if (!Array.isArray(packed)) throw madeUp();
    const [typeName, state] = packed as [string, unknown];
    if (writer.portable) throw notPortable(`an offthread ${typeName}`);
    if (writer.toProcess) throw notToProcess(`an offthread ${typeName}`);
    writer.packed++;
    writer.byte(Tag.Packed);
    writer.string(typeName);
    standIn = state;
  } else {
    standIn = writer.live?.claim(value, writer.levelsAbove + writer.depth === 1 ? writer.argument : undefined);
    if (standIn === undefined) {
      if ((value as Properties)[LIVE] === undefined) return false;
      if ((value as Properties)[Symbol()] !== undefined) throw madeUp();
      throw new Refusal(`is a live ${kind.name}, which works only as an argument of a call. Send its data instead.`);
    }
    writer.claims++;
    writer.byte(Tag.Live);
  }
  try {
    writer.standIn(value, standIn);
  } catch (error) {
    // The caller knows a ref's contents as its value, not by their place in `[kind, [value]]`.
    if (error instanceof Refusal && 'value' in value) error.path = error.path.replace(/^\[1\]\[0\]/, '.value');
    throw error;
  }
  return true;
}

/** A callback keeps its `this` only on an argument. One that is also found deeper would run there on the wrong object. */
export function writeFunction(writer: Writer, fn: object): void {
  const isDeep = writer.levelsAbove + writer.depth > 1;
  if (isDeep && (fn as Properties)[PACK] === undefined && (fn as Properties)[LIVE] === undefined) {
    const source = Function.prototype.toString.call(fn);
    if (/\bthis\b/.test(source) && !/^(async\s*)?(\(|[\w$]+\s*=>)/.test(source)) throw functionRefusal();
  }
  writer.object(fn);
}

function functionRefusal(): Refusal {
  return cannotCross(
    'a function',
    'Send the data it needs in its place. In an argument, wrap it in post(fn), or move it up a level.',
  );
}

export function writeConstant(writer: Writer, snapshot: Snapshot): void {
  writer.byte(Tag.Packed);
  writer.string(CONSTANT);
  // The reader gives an id to the snapshot too.
  writer.ids.add({});
  writeItem(writer, snapshot, 'a constant that holds shared memory, an actor reference or a host object');
}

/** Whether a copy of its properties is a fair copy of an instance. */
function isData(value: object, kind: Kind): boolean {
  if (kind.type === 'Handle' || Symbol.asyncIterator in value) return false;
  if (kind.name === 'Object' || Object.keys(value).length > 0) return true;
  return !kind.secretive && Reflect.ownKeys(value).length === 0;
}

/** Leaves it to the runtime, if that can do better than an empty object. */
function writeHost(writer: Writer, value: object, { type, name }: Kind): void {
  const what = name === 'Object' ? 'an async iterable' : `an instance of ${name}`;
  if (takeMove(writer, value)) return writeItem(writer, value, what, true);
  let copy: unknown;
  try {
    if (type !== 'Handle') copy = structuredClone(value);
  } catch {
    // Refused below.
  }
  if (copy && Object.getPrototypeOf(Object.getPrototypeOf(copy)) !== null) return writeItem(writer, copy, what);
  if (name !== 'MessagePort') throw cannotCross(what, remedyFor(type, name));
  if (writer.toProcess) throw notToProcess(what);
  throw writer.portable ? notPortable(what) : new Refusal('is a MessagePort, which can only move. Use transfer(port).');
}

function remedyFor(type: string, name: string): string | undefined {
  if (name === 'Promise') return 'Await it first.';
  if (name === 'AbortController') return 'Pass its signal as an argument.';
  return type === 'Data' && name !== 'Object' ? `Send plain data.${CODEC_HINT}` : undefined;
}

/** Uses the built-in methods, which a subclass cannot override. Returns the entries for the body, if it has any. */
function writeHead(writer: Writer, value: object, type: string, kind: Kind): unknown[] | undefined {
  switch (type) {
    case 'View':
      writeView(writer, value as ArrayBufferView);
      break;
    case 'ArrayBuffer':
      writeMemory(writer, value as ArrayBuffer);
      break;
    case 'Date':
      writer.byte(Tag.Date);
      writer.number(Date.prototype.getTime.call(value));
      break;
    case 'Map':
      writer.byte(Tag.Map);
      return entriesOf(value as Map<unknown, unknown>);
    case 'Set':
      writer.byte(Tag.Set);
      return [...Set.prototype.values.call(value)];
    case 'Error':
      return writeErrorHead(writer, value as Error, kind.base!);
    case 'RegExp':
      writer.byte(Tag.RegExp);
      writer.string(Reflect.get(RegExp.prototype, 'source', value));
      writer.string(Reflect.get(RegExp.prototype, 'flags', value));
      break;
    case 'URL':
    case 'URLSearchParams':
      writer.byte(type === 'URL' ? Tag.Url : Tag.Query);
      writer.string(String(value));
      break;
    case 'Boolean':
    case 'Number':
    case 'String':
    case 'BigInt':
      writer.byte(Tag.Boxed);
      writer.write(({ Boolean, Number, String, BigInt }[type].prototype.valueOf as () => unknown).call(value));
      break;
    case 'Array':
      writer.byte(Tag.Sparse);
      writer.uint((value as unknown[]).length);
      break;
    default:
      writer.byte(Tag.Record);
  }
  return undefined;
}

/** Keys and values in turn. The list is made at its size, as growing it would cost more than filling it. */
function entriesOf(map: Map<unknown, unknown>): unknown[] {
  const entries = new Array<unknown>(Reflect.get(Map.prototype, 'size', map) * 2);
  let count = 0;
  Map.prototype.forEach.call(map, (value, key) => {
    entries[count++] = key;
    entries[count++] = value;
  });
  return entries;
}

/** A subclass may keep its entries elsewhere, as a state library's draft or an LRU cache does. Its `size` then differs. */
function visibleEntries(value: object, type: string, stored: unknown[]): unknown[] {
  const collection = value as Set<unknown>;
  if (collection.size * (type === 'Map' ? 2 : 1) === stored.length) return stored;
  return type === 'Map' ? [...collection].flat() : [...collection];
}

/** Returns the keys to send as not enumerable. */
function writeErrorHead(writer: Writer, error: Error, base: string): string[] {
  writer.byte(Tag.Error);
  writer.string(base);
  if (base === 'DOMException') {
    writer.string(String(error.message));
    writer.string(String(error.name));
  }
  const hidden = Object.getOwnPropertyNames(error).filter((key) => !{}.propertyIsEnumerable.call(error, key));
  // What a subclass's prototype supplies would be lost with it. Firefox keeps the stack on Error's own prototype.
  for (const key of ['stack', 'message', 'name', 'code', 'cause']) {
    const holder = holderOf(error, key);
    if (holder === null || holder === error) continue;
    if (key === 'stack' || kindOf(holder).basePrototype !== holder) hidden.push(key);
  }
  return hidden;
}
