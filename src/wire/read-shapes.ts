import type { Decoder } from './decoder.js';
import { isIndexLike, MAX_SHAPE_KEYS, MAX_SHAPE_WORDS, type Properties } from './format.js';
import type { Input } from './input.js';
import { malformed } from './refusal.js';
import * as Tag from './tags.js';

/** Does what `Decoder.fillRecord` does, on a new object that has all of its keys from the start. */
type Builder = (decoder: Decoder, keys: string[]) => object;

export interface ReadShape {
  readonly keys: string[];
  readonly words: number[];
  uses: number;
  build: Builder | undefined;
}

/** Compiling costs about as much as building this many objects without it. */
export const BUILDER_AT = 64;

const SLOTS = 1024;
/** Two neighbouring slots for each hash, so that two shapes which collide do not evict each other for ever. */
let cache: (ReadShape | undefined)[] | undefined;

/** Reads a key list of `count` words. */
export function readShape(input: Input, count: number): ReadShape {
  if (count > MAX_SHAPE_WORDS) throw malformed();
  const { view } = input;
  const at = input.skip(count * 4);
  let hash = 0;
  for (let i = 0; i < count; i++) hash = Math.imul(hash ^ view.getInt32(at + i * 4, true), 0x9e3779b1 | 0);
  const slot = (hash >>> 22) & ~1;
  const shapes = (cache ??= new Array<ReadShape | undefined>(SLOTS).fill(undefined));
  for (let way = slot; way < slot + 2; way++) {
    const shape = shapes[way];
    if (shape === undefined || shape.words.length !== count) continue;
    const { words } = shape;
    let i = 0;
    while (i < count && words[i] === view.getInt32(at + i * 4, true)) i++;
    if (i === count) return shape;
  }
  const shape = parseShape(input, at, count);
  shapes[slot + 1] = shapes[slot];
  return (shapes[slot] = shape);
}

function parseShape(input: Input, at: number, count: number): ReadShape {
  const { start, end } = input;
  const keys: string[] = [];
  const words: number[] = [];
  for (let i = 0; i < count; i++) words.push(input.view.getInt32(at + i * 4, true));
  // Read as a message of its own, so the keys depend on nothing but the words that they are cached under.
  input.end = input.at;
  input.start = input.at = at;
  for (let left = input.uint(); left > 0; left--) {
    const key = input.string();
    if (keys.push(key) > MAX_SHAPE_KEYS || key === '__proto__' || isIndexLike(key)) throw malformed();
  }
  input.at = input.end;
  input.start = start;
  input.end = end;
  return { keys, words, uses: 0, build: undefined };
}

/** A page's Content Security Policy reports even an attempt that is caught, so the build for browsers has no `compile`. */
export function makeBuilder(keys: string[]): Builder {
  return (
    (globalThis.process !== undefined && compile(keys)) || copying(Object.fromEntries(keys.map((key) => [key, null])))
  );
}

/** A key reaches the source only as a JSON string, and is never `__proto__`, the one key that a literal treats apart. */
function compile(keys: string[]): Builder | undefined {
  const names = keys.map((key) => JSON.stringify(key));
  // The object exists before its values do, because one of them may refer to it.
  const literal = names.map((name) => `${name}:null`).join();
  const stores = names.map((name, i) => `if(d.at>d.pauseAt){i=${i};break b}o[${name}]=d.read();`).join('');
  const body = `const o=d.keep({${literal}});let i;b:{${stores}return o}return d.pause(${Tag.Shaped},o,i,k)`;
  try {
    return new Function('d', 'k', `"use strict";${body}`) as Builder;
  } catch {
    // Node was started with --disallow-code-generation-from-strings.
    return undefined;
  }
}

function copying(template: Properties): Builder {
  return (decoder, keys) => {
    const record = decoder.keep({ ...template });
    for (let i = 0; i < keys.length; i++) {
      if (decoder.at > decoder.pauseAt) return decoder.pause(Tag.Shaped, record, i, keys);
      record[keys[i]] = decoder.read();
    }
    return record;
  };
}
