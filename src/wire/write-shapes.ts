import { isIndexLike, MAX_SHAPE_KEYS, MAX_SHAPE_WORDS } from './format.js';
import { Output } from './output.js';

/** A list of keys, encoded once. */
export interface WrittenShape {
  readonly keys: string[];
  readonly words: Int32Array;
  /** The value that last spelled it out, and the number that it has there. */
  stamp: number;
  index: number;
}

const MAX_CACHED = 1024;
const MAX_PER_KEY = 32;

const byFirstKey = /* @__PURE__ */ new Map<string | undefined, WrittenShape[]>();
let cached = 0;
let scratch: Output | undefined;

/** Undefined for keys that look like a dictionary's rather than a record's. */
export function shapeOf(keys: string[]): WrittenShape | undefined {
  const count = keys.length;
  const shapes = byFirstKey.get(keys[0]);
  if (shapes !== undefined) {
    for (let s = 0; s < shapes.length; s++) {
      const known = shapes[s].keys;
      if (known.length !== count) continue;
      let i = 1;
      while (i < count && known[i] === keys[i]) i++;
      if (i >= count) return shapes[s];
    }
  }
  return count > MAX_SHAPE_KEYS ? undefined : addShape(keys);
}

function addShape(keys: string[]): WrittenShape | undefined {
  const output = (scratch ??= new Output(MAX_SHAPE_WORDS * 8));
  output.length = 0;
  output.uint(keys.length);
  for (const key of keys) {
    if (isIndexLike(key) || key === '__proto__' || key.length > MAX_SHAPE_WORDS) return undefined;
    output.string(key);
  }
  output.align(4);
  if (output.length > MAX_SHAPE_WORDS * 4) return undefined;
  const words = new Int32Array(output.length >> 2);
  for (let i = 0; i < words.length; i++) words[i] = output.view.getInt32(i * 4, true);

  if (++cached > MAX_CACHED) {
    byFirstKey.clear();
    cached = 0;
  }
  const shape = { keys, words, stamp: 0, index: 0 };
  const shapes = byFirstKey.get(keys[0]);
  if (shapes === undefined) byFirstKey.set(keys[0], [shape]);
  else if (shapes.unshift(shape) > MAX_PER_KEY) shapes.pop();
  return shape;
}
