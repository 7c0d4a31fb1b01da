import { isBuffer } from '../platform/bytes.js';
import { perThread } from '../platform/per-thread.js';

export const marks = /* @__PURE__ */ perThread('wire.marks', () => ({
  /** What the next encoder to meet it will move. */
  things: new WeakSet<object>(),
  /** The list that each value was marked with. */
  lists: new WeakMap<object, object[]>(),
  /** How many lists are outstanding. At zero nobody looks. */
  count: 0,
}));

/**
 * Marks buffers or ports inside `value` to be moved, not copied, by the next call or result that carries them.
 * The sender's buffers are then empty. A typed array stands for its buffer, and `buffers` defaults to `value`
 * itself. A `Buffer` that is only part of its memory, as a small pooled one is, is copied, and so is a view on
 * WebAssembly memory.
 *
 * @example
 * await images.blur(transfer(pixels));
 * return transfer({ width, height, pixels }, [pixels.buffer]);
 */
export function transfer<T>(value: T, buffers?: readonly object[]): T {
  if (buffers === undefined ? !isMovable(value) : !Array.isArray(buffers) || !buffers.every(isObject)) {
    throw new TypeError('transfer takes a list of the buffers, views or ports to move: transfer(value, [buffer]).');
  }
  const list: object[] = [];
  for (const entry of buffers ?? [value as object]) {
    if (isSlice(entry)) continue;
    const thing = ArrayBuffer.isView(entry) ? entry.buffer : entry;
    if (tagOf(thing) === 'SharedArrayBuffer') continue;
    marks.things.add(thing);
    list.push(thing);
  }
  if (isObject(value)) {
    const earlier = marks.lists.get(value);
    if (earlier === undefined) marks.count++;
    marks.lists.set(value, earlier?.concat(list) ?? list);
  } else {
    // It carries nothing, and a mark left behind would surprise a later call.
    for (const thing of list) marks.things.delete(thing);
  }
  return value;
}

/** Removes the marks that `values` were given. Returns the marked things that no encoder had met. */
export function takeMarks(values: Iterable<unknown>): object[] {
  const unmet: object[] = [];
  for (const value of values) {
    if (marks.count === 0) break;
    const list = marks.lists.get(value as object);
    if (list === undefined) continue;
    marks.lists.delete(value as object);
    marks.count--;
    for (const thing of list) if (marks.things.delete(thing)) unmet.push(thing);
  }
  return unmet;
}

/** Whether it is a Buffer whose memory holds other bytes too, which are not its to send or to detach. */
export function isSlice(value: object): boolean {
  return isBuffer(value) && (value as Uint8Array).byteLength !== (value as Uint8Array).buffer.byteLength;
}

export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

function isMovable(value: unknown): boolean {
  return isObject(value) && !Array.isArray(value) && tagOf(value) !== 'Object';
}
