// The general form of a container: a head, from which the reader makes it empty, and a body, which may come later.
import { LATER_DEPTH, MAX_LEVELS, type Properties } from './format.js';
import { Refusal, stepInMap, stepTo, under } from './refusal.js';
import * as Tag from './tags.js';
import type { Writer } from './writer.js';

export interface Body {
  readonly tag: number;
  readonly value: object;
  readonly keys: string[];
  /** The values for the first of `keys`, if they have been read already. */
  readonly values?: unknown[] | undefined;
  /** A Set's members, a Map's keys and values in turn, or the keys that an error does not enumerate. */
  readonly entries?: unknown[] | undefined;
  readonly lenient: boolean;
  readonly level: number;
}

/** A plain object or array that the quick forms do not fit. */
export function writeContainer(writer: Writer, tag: number, value: object, keys: string[], values?: unknown[]): void {
  beginContainer(writer);
  writer.byte(tag);
  if (tag === Tag.Sparse) writer.uint((value as unknown[]).length);
  endContainer(writer, tag, value, keys, undefined, values);
}

/** Comes before the head. */
export function beginContainer(writer: Writer): void {
  if (writer.depth < LATER_DEPTH) return;
  if (writer.levelsAbove + writer.depth >= MAX_LEVELS) {
    throw new Refusal('is past the limit of 100,000 levels of nesting. Flatten it into an array.');
  }
  writer.byte(Tag.Later);
}

/** Comes after the head. */
export function endContainer(
  writer: Writer,
  tag: number,
  value: object,
  keys: string[],
  entries?: unknown[],
  values?: unknown[],
): void {
  const lenient = writer.lenient || tag === Tag.Error;
  const body = { tag, value, keys, values, entries, lenient, level: writer.levelsAbove + writer.depth };
  if (writer.depth < LATER_DEPTH) writeBody(writer, body);
  else (writer.later ??= []).push(body);
}

export function writeBody(writer: Writer, { tag, value, keys, values, entries, lenient }: Body): void {
  const outer = writer.lenient;
  writer.lenient = lenient;
  writer.depth++;
  if (tag === Tag.Error) writeProperties(writer, value as Properties, entries as string[]);
  else if (entries !== undefined) writeEntries(writer, entries, tag === Tag.Map);
  writeProperties(writer, value as Properties, keys, values);
  writer.depth--;
  writer.lenient = outer;
}

export function writeProperties(writer: Writer, object: Properties, keys: string[], values?: unknown[]): void {
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    const undo = writer.lenient ? writer.checkpoint() : undefined;
    try {
      const index = writer.portable ? -1 : indexIn(key);
      const value = values !== undefined && i < values.length ? values[i] : index < 0 ? object[key] : object[index];
      if (value === undefined && !Object.hasOwn(object, key)) continue;
      writer.write(index < 0 ? key : index);
      writer.write(value);
    } catch (error) {
      if (!undo?.()) throw under(error, stepTo(key));
    }
  }
  writer.byte(Tag.End);
}

/** The index that `key` spells, if it has at most nine digits, or -1. As a number it spares the reader a string. */
function indexIn(key: string): number {
  const { length } = key;
  if (length === 0 || length > 9) return -1;
  let index = 0;
  for (let i = 0; i < length; i++) {
    const digit = key.charCodeAt(i) - 48;
    if (digit < 0 || digit > 9 || (i === 1 && index === 0)) return -1;
    index = index * 10 + digit;
  }
  return index;
}

function writeEntries(writer: Writer, entries: unknown[], isMap: boolean): void {
  for (let i = 0; i < entries.length; i += isMap ? 2 : 1) {
    const undo = writer.lenient ? writer.checkpoint() : undefined;
    let isKey = true;
    try {
      writer.write(entries[i]);
      isKey = false;
      if (isMap) writer.write(entries[i + 1]);
    } catch (error) {
      if (!undo?.()) throw under(error, isMap ? stepInMap(entries[i], i / 2, isKey) : `.values()[${i}]`);
    }
  }
  writer.byte(Tag.End);
}
