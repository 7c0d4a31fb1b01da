import { isIndexLike, MAX_PORTABLE_SHAPE_KEYS, MAX_SHAPE_KEYS, MAX_SHAPE_WORDS } from './format.js';
import { Output } from './output.js';
import type { Writer } from './writer.js';

/** A list of keys. Shapes form a tree, in which a child has one key more than its parent. */
export class Shape {
  /** The keys, encoded once. Null if they cannot be a shape's. */
  words: Int32Array | null | undefined = undefined;
  /** The value that last spelled it out, and the number that it has there. */
  stamp = 0;
  index = 0;
  /** The child that was visited last, which is most often the one wanted next. */
  key = '';
  child: Shape | undefined = undefined;
  /** All children, once there are two. */
  children: Map<string, Shape> | undefined = undefined;
}

const MAX_NODES = 16_384;
/** A value that brings more new keys than this uses its keys as data, and caching more of them would not pay. */
const MAX_NEW_NODES = 4096;

let root: Shape | undefined;
let nodes = 0;
let scratch: Output | undefined;

/** Undefined for keys that look like a dictionary's rather than a record's. */
export function shapeOf(writer: Writer, keys: string[]): Shape | undefined {
  if (keys.length > (writer.portable ? MAX_PORTABLE_SHAPE_KEYS : MAX_SHAPE_KEYS)) return undefined;
  // Array indexes come first among an object's keys.
  if (keys.length > 0 && isIndexLike(keys[0])) return undefined;
  let shape: Shape | undefined = (root ??= new Shape());
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    shape = shape.key === key && shape.child !== undefined ? shape.child : findChild(writer, shape, key);
    if (shape === undefined) return undefined;
  }
  if (shape.words === undefined) shape.words = encodeKeys(keys);
  return shape.words === null ? undefined : shape;
}

function findChild(writer: Writer, parent: Shape, key: string): Shape | undefined {
  let child = parent.children?.get(key);
  if (child === undefined) {
    if (++writer.newShapeNodes > MAX_NEW_NODES || key.length > MAX_SHAPE_WORDS) return undefined;
    if (++nodes > MAX_NODES) [root, nodes] = [undefined, 0];
    child = new Shape();
    if (parent.child !== undefined) (parent.children ??= new Map([[parent.key, parent.child]])).set(key, child);
  }
  parent.key = key;
  return (parent.child = child);
}

function encodeKeys(keys: string[]): Int32Array | null {
  const output = (scratch ??= new Output(MAX_SHAPE_WORDS * 8));
  output.length = 0;
  output.uint(keys.length);
  for (const key of keys) {
    if (isIndexLike(key) || key === '__proto__') return null;
    output.string(key);
  }
  output.align(4);
  if (output.length > MAX_SHAPE_WORDS * 4) return null;
  const words = new Int32Array(output.length >> 2);
  for (let i = 0; i < words.length; i++) words[i] = output.view.getInt32(i * 4, true);
  return words;
}

/** Spells the shape out the first time that a value uses it, and gives its number after that. */
export function writeShape(writer: Writer, shape: Shape): void {
  if (shape.stamp === writer.stamp) return writer.uint(shape.index * 2 + 1);
  shape.stamp = writer.stamp;
  shape.index = writer.shapeCount++;
  const words = shape.words!;
  const count = words.length;
  writer.uint(count * 2);
  const at = writer.reserve(count * 4);
  const { view } = writer;
  for (let i = 0; i < count; i++) view.setInt32(at + i * 4, words[i], true);
  writer.length = at + count * 4;
}
