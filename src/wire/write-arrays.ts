// Arrays. One with every element and nothing else is written as a plain list, and any other as its properties.
import { hasOnlyIndexes } from '../platform/reflection.js';
import { LATER_DEPTH, type Properties } from './format.js';
import { under } from './refusal.js';
import * as Tag from './tags.js';
import { writeContainer, writeProperties } from './write-containers.js';
import type { Writer } from './writer.js';

/** From this length, listing an array's keys costs more than asking the runtime whether it has any but indexes. */
const LONG_ARRAY = 128;
/** From this length, a copy of the elements outlives collections, and costs more than asking about each. */
const HUGE_ARRAY = 2_000_000;

export function writeArray(writer: Writer, array: unknown[]): void {
  const length = get(array, 'length');
  if (writer.lenient || writer.depth >= LATER_DEPTH) return writeSparse(writer, array);
  if (length < LONG_ARRAY) {
    const keys = Object.keys(array);
    // Indexes come first, so with a hole and an extra property the last key is not the last index.
    const isDense = keys.length === length && (length === 0 || keys[length - 1] === `${length - 1}`);
    if (!isDense) return writeContainer(writer, Tag.Sparse, array, keys);
  } else if (length >= HUGE_ARRAY && hasOnlyIndexes(array)) {
    if (!hasEveryElement(array)) return writeSparse(writer, array);
  } else {
    // With a hole and an extra property, the count of values would come out right.
    if (!hasOnlyIndexes(array) && !hasEveryElement(array)) return writeSparse(writer, array);
    // The language's one quick way to learn of extra properties and non-enumerable elements.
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
  writer.depth++;
  try {
    for (; i < length; i++) {
      const element = get(array, i);
      if (typeof element === 'number') {
        if (writer.number(element)) hasDouble = true;
        continue;
      }
      isNumbers = false;
      if (element === undefined && !writer.portable && !Object.hasOwn(array, i)) break;
      writer.write(element);
    }
  } catch (error) {
    throw under(error, `[${i}]`);
  }
  if (i < length) writeAfterHole(writer, array, i);
  else if (isNumbers && hasDouble) writer.bytes[start] = Tag.Numbers;
  writer.depth--;
}

/** Ends an array that was begun as dense, and from which a getter has since deleted an element. */
function writeAfterHole(writer: Writer, array: unknown[], hole: number): void {
  const keys = Object.keys(array).filter((key) => +key > hole);
  writer.byte(Tag.End);
  writeProperties(writer, array as object as Properties, keys);
}

/**
 * Optimised code that has seen arrays of doubles and of objects turns the first kind into the second as it reads them,
 * which would box every number in the caller's own array. Reading `length` here too keeps V8 from specialising it.
 */
function get<K extends number | 'length'>(array: unknown[], key: K): unknown[][K] {
  return array[key];
}

/** False if it has a hole, or an element that is not enumerable and so becomes one. */
function hasEveryElement(array: unknown[]): boolean {
  for (let i = 0, { length } = array; i < length; i++) {
    if (!Object.prototype.propertyIsEnumerable.call(array, i)) return false;
  }
  return true;
}
