// Arrays. One with every element and nothing else is written as a plain list, and any other as its properties.
import { hasOnlyIndexes } from '../platform/reflection.js';
import { DOUBLE_BYTES, INT_BYTES, LATER_DEPTH, type Properties } from './format.js';
import { putNumber } from './output.js';
import { under } from './refusal.js';
import * as Tag from './tags.js';
import { writeContainer, writeProperties } from './write-containers.js';
import type { Writer } from './writer.js';

/** From this length, listing an array's keys costs more than asking the runtime whether it has any but indexes. */
const LONG_ARRAY = 128;
/** How many elements of an array of numbers are copied out at a time. The copy stays in the processor's cache. */
const CHUNK = 2048;

export function writeArray(writer: Writer, array: unknown[]): void {
  const length = get(array, 'length');
  if (writer.lenient || writer.depth >= LATER_DEPTH) return writeSparse(writer, array);
  if (length < LONG_ARRAY) {
    const keys = Object.keys(array);
    // Indexes come first, so with a hole and an extra property the last key is not the last index.
    const isDense = keys.length === length && (length === 0 || keys[length - 1] === `${length - 1}`);
    if (!isDense) return writeContainer(writer, Tag.Sparse, array, keys);
  } else if (hasOnlyIndexes(array)) {
    if (writer.portable && hasHoles(array)) return writeSparse(writer, array);
  } else {
    if (hasHoles(array)) return writeSparse(writer, array);
    // The language's one way to learn of extra properties without making a string of every index.
    const values = Object.values(array);
    if (values.length !== length) {
      const keys = Object.keys(array);
      // Its getters have run, and must not run again.
      return writeContainer(writer, Tag.Sparse, array, keys, keys.length === values.length ? values : undefined);
    }
    array = values;
  }
  writeDense(writer, array, length);
}

function writeSparse(writer: Writer, array: unknown[]): void {
  writeContainer(writer, Tag.Sparse, array, Object.keys(array));
}

function writeDense(writer: Writer, array: unknown[], length: number): void {
  const start = writer.length;
  writer.byte(Tag.Dense);
  writer.uint(length);
  let i = 0;
  let isNumbers = !writer.portable;
  let hasDouble = false;
  // Elements from `chunkStart` to `chunkEnd` have been read already, and their getters must not run again.
  let chunk = array;
  let chunkStart = 0;
  let chunkEnd = 0;
  writer.depth++;
  try {
    while (i < length) {
      const element = i < chunkEnd ? get(chunk, i - chunkStart) : get(array, i);
      if (typeof element !== 'number') {
        isNumbers = false;
        if (element === undefined && !writer.portable && !Object.hasOwn(array, i)) break;
        writer.write(element);
        i++;
        continue;
      }
      if (writer.number(element)) hasDouble = true;
      if (++i < chunkEnd || !isNumbers || length - i < LONG_ARRAY) continue;
      chunk = Array.prototype.slice.call(array, (chunkStart = i), Math.min(i + CHUNK, length));
      chunkEnd = chunkStart + chunk.length;
      const before = writer.length;
      const count = writeNumbers(writer, chunk);
      if (writer.length - before > count * INT_BYTES) hasDouble = true;
      i += count;
    }
  } catch (error) {
    throw under(error, `[${i}]`);
  }
  if (i < length) writeAfterHole(writer, array, i, i < chunkEnd ? chunk.slice(i - chunkStart) : []);
  else if (isNumbers && hasDouble) writer.bytes[start] = Tag.Numbers;
  writer.depth--;
}

/**
 * Ends an array that was begun as dense, as looking for holes beforehand would cost as much as writing the elements.
 * `ahead` holds those from the hole on that have been read.
 */
function writeAfterHole(writer: Writer, array: unknown[], hole: number, ahead: unknown[]): void {
  const keys = Object.keys(array).filter((key) => +key > hole);
  const values = keys.filter((key) => +key - hole < ahead.length).map((key) => ahead[+key - hole]);
  writer.byte(Tag.End);
  writeProperties(writer, array as object as Properties, keys, values);
}

/** Writes up to the first element that is no number. Returns how many it wrote. */
function writeNumbers(writer: Writer, chunk: unknown[]): number {
  const { length } = chunk;
  let at = writer.reserve(length * DOUBLE_BYTES);
  const { bytes, view } = writer;
  let i = 0;
  for (; i < length; i++) {
    const n = chunk[i];
    if (typeof n !== 'number') break;
    at += putNumber(bytes, view, at, n);
  }
  writer.length = at;
  return i;
}

/**
 * Optimised code that has seen arrays of doubles and of objects turns the first kind into the second as it reads them,
 * which would box every number in the caller's own array. Reading `length` here too keeps V8 from specialising it.
 */
function get<K extends number | 'length'>(array: unknown[], key: K): unknown[][K] {
  return array[key];
}

/** Not by `in`, for the reason given at `get`. */
function hasHoles(array: unknown[]): boolean {
  for (let i = 0, { length } = array; i < length; i++) if (!Reflect.has(array, i)) return true;
  return false;
}
