import { OffthreadError } from '../errors.js';
import { DOUBLE_BYTES, MAX_WHOLE_DEPTH, RECENT_OBJECTS, type LiveReader, type Properties } from './format.js';
import { Input } from './input.js';
import { define, emptyArray, readAfterHole, readBody, readOther, type Shell } from './read-other.js';
import { BUILDER_AT, makeBuilder, readShape, type ReadShape } from './read-shapes.js';
import { malformed } from './refusal.js';
import * as Tag from './tags.js';

/** Deeper than any encoder goes before it puts contents off. */
const MAX_DEPTH = MAX_WHOLE_DEPTH + 10;

/** Reads messages out of one buffer. Any bytes give a value or a SerializationError, and no value aliases them. */
export class Decoder extends Input {
  /** The bytes come from another machine: refuse wait handles and actor references. */
  portable = false;
  items: unknown[] | undefined = undefined;
  /** Set by whoever lent the bytes and wants them back. A reader that keeps them past its turn takes this with it. */
  release: (() => void) | undefined = undefined;
  live: LiveReader | undefined = undefined;
  /** The objects read so far, each at its id and `idMask`. For most large values that keeps only the recent ones. */
  seen: unknown[] = [];
  idMask = -1;
  nextId = 0;
  shapes: ReadShape[] = [];
  later: Shell[] | undefined = undefined;
  /** Past this byte, each open container stops after its current element, and adds itself to `paused`. */
  pauseAt = 0;
  paused: Shell[] | undefined = undefined;
  depth = 0;
  /** Inside an error, which an unknown class must not hide. */
  lenient = false;
  /** Set if a class's `decode` has thrown. It makes the error, given the complete value. */
  failure: ((value: unknown, root: string) => Error) | undefined = undefined;
  /** The lengths of this value's dense arrays, added up. */
  elements = 0;
  /** What this value has made the engine set aside without sending it: array slots, and address space. */
  slots = 0;
  reserved = 0;

  static over({ buffer, byteOffset, length }: Uint8Array, items?: unknown[]): Decoder {
    const decoder = new Decoder(buffer);
    decoder.seek(byteOffset, byteOffset + length, items);
    return decoder;
  }

  seek(start: number, end: number, items?: unknown[]): void {
    if (end > this.bytes.length) throw malformed();
    this.start = this.at = start;
    this.end = this.pauseAt = end;
    this.items = items;
  }

  /** `root` starts the path in an error. */
  value(root = 'result'): unknown {
    let value: unknown;
    try {
      value = this.checked(this.whole(), root);
    } catch (error) {
      throw this.abandon(error);
    }
    this.finish();
    return value;
  }

  args(live?: LiveReader): unknown[] {
    let list: unknown[];
    this.live = live;
    try {
      const count = this.uint();
      // A literal is made at its size; an empty array grows to 17 slots at the first push.
      if (count === 1) list = [this.whole()];
      else if (count === 2) list = [this.whole(), this.whole()];
      else for (list = []; list.length < count;) list.push(this.whole());
      this.checked(list, 'args');
    } catch (error) {
      throw this.abandon(error);
    }
    // Arguments end their message, and an idle thread should not hold on to its items.
    this.live = this.items = undefined;
    this.finish();
    return list;
  }

  checked(value: unknown, root: string): unknown {
    if (this.failure !== undefined) throw this.failure(value, root);
    return value;
  }

  /** Reads a value and then the contents that it put off, without a pause. */
  whole(): unknown {
    const { later, pauseAt } = this;
    this.later = undefined;
    this.pauseAt = this.end;
    const value = this.read();
    // The list grows as it is walked.
    if (this.later !== undefined) for (const shell of this.later as Shell[]) readBody(this, shell);
    this.later = later;
    this.pauseAt = pauseAt;
    return value;
  }

  /** For a value after which its container cannot pause, such as a Map's key. */
  unpaused(): unknown {
    const { pauseAt } = this;
    this.pauseAt = this.end;
    const value = this.read();
    this.pauseAt = pauseAt;
    return value;
  }

  read(): unknown {
    const tag = this.byte();
    if (tag >= Tag.Small) return tag - Tag.Small;
    if (tag === Tag.Text) return this.string();
    if (tag === Tag.Int) return this.view.getInt32(this.skip(4), true);
    if (tag === Tag.Double) return this.view.getFloat64(this.skip(8), true);
    if (tag <= Tag.True) return tag === Tag.Undefined ? undefined : tag === Tag.Null ? null : tag === Tag.True;
    return this.object(tag);
  }

  object(tag: number): unknown {
    if (++this.depth > MAX_DEPTH) throw malformed();
    if (tag >= Tag.RecentOnly) {
      this.idMask = RECENT_OBJECTS - 1;
      tag -= Tag.RecentOnly;
    }
    let value: unknown;
    if (tag === Tag.Shaped || tag === Tag.Gapped) value = this.record(tag === Tag.Gapped);
    else if (tag === Tag.Dense) value = this.array();
    else value = tag === Tag.Numbers ? this.numbers() : readOther(this, tag);
    this.depth--;
    return value;
  }

  record(hasGaps: boolean): object {
    const header = this.uint();
    let shape: ReadShape | undefined;
    if (header & 1) shape = this.shapes[header >>> 1];
    else this.shapes.push((shape = readShape(this, header >>> 1)));
    if (shape === undefined) throw malformed();
    if (shape.build !== undefined && !hasGaps) return shape.build(this, shape.keys);

    if (++shape.uses === BUILDER_AT) shape.build = makeBuilder(shape.keys);
    return this.fillRecord(this.keep({}), 0, shape.keys, hasGaps);
  }

  fillRecord(record: Properties, index: number, keys: string[], hasGaps: boolean): object {
    for (; index < keys.length; index++) {
      if (this.at > this.pauseAt) return this.pause(hasGaps ? Tag.Gapped : Tag.Shaped, record, index, keys);
      if (!hasGaps || !this.accept(Tag.End)) define(record, keys[index], this.read());
    }
    return record;
  }

  array(): unknown[] {
    const length = this.uint();
    return this.fillArray(
      this.keep(this.hasBytesFor(length) ? new Array<unknown>(length) : emptyArray(this, length)),
      0,
    );
  }

  fillArray(array: unknown[], index: number): unknown[] {
    for (const { length } = array; index < length; index++) {
      if (this.at > this.pauseAt) return this.pause(Tag.Dense, array, index);
      if (this.bytes[this.at] === Tag.End) return readAfterHole(this, array);
      array[index] = this.read();
    }
    return array;
  }

  /** Apart from other arrays, so that V8 stores the numbers unboxed. */
  numbers(): number[] {
    const count = this.uint();
    if (!this.hasBytesFor(count)) return this.fillNumbers(this.keep(emptyArray(this, count) as number[]), 0);
    if (count === 2) return this.keep([this.number(), this.number()]);
    if (count === 3) return this.keep([this.number(), this.number(), this.number()]);
    // A long array is made for doubles from the start, or the first one would have it copied.
    const array = count > 1000 ? Object.assign([0.5], { length: count }) : new Array<number>(count);
    return this.fillNumbers(this.keep(array), 0);
  }

  fillNumbers(array: number[], index: number): number[] {
    const { bytes, view } = this;
    // Up to here a double needs no other check.
    const limit = Math.min(this.pauseAt, this.end - DOUBLE_BYTES);
    for (const { length } = array; index < length; index++) {
      const { at } = this;
      if (at <= limit && bytes[at] === Tag.Double) {
        array[index] = view.getFloat64(at + 1, true);
        this.at = at + DOUBLE_BYTES;
      } else if (at > this.pauseAt) {
        return this.pause(Tag.Numbers, array, index);
      } else {
        array[index] = this.number();
      }
    }
    return array;
  }

  number(): number {
    const tag = this.byte();
    if (tag === Tag.Double) return this.view.getFloat64(this.skip(8), true);
    if (tag >= Tag.Small) return tag - Tag.Small;
    if (tag === Tag.Int) return this.view.getInt32(this.skip(4), true);
    throw malformed();
  }

  /** An element takes a byte at least. Holes and false counts must not reserve more slots than the message has bytes. */
  hasBytesFor(count: number): boolean {
    if (this.elements + count > this.end - this.start) return false;
    this.elements += count;
    return true;
  }

  /** Gives the object the next id. */
  keep<T>(object: T): T {
    this.seen[this.nextId++ & this.idMask] = object;
    return object;
  }

  /** For an object that took its id before it was made, unless a later one has had its place since. */
  replace<T>(id: number, object: T): T {
    if (this.idMask < 0 || this.nextId - id <= RECENT_OBJECTS) this.seen[id & this.idMask] = object;
    return object;
  }

  pause<T extends object>(tag: number, value: T, index: number, keys?: string[]): T {
    this.paused!.push({ tag, value, lenient: this.lenient, index, keys });
    return value;
  }

  finish(): void {
    if (this.nextId === 0 && this.idMask < 0) return;
    this.seen = [];
    this.shapes = [];
    this.idMask = -1;
    this.nextId = this.elements = this.slots = this.reserved = 0;
  }

  abandon(error: unknown): unknown {
    this.lenient = false;
    // Makes `finish` clear everything, though no object may have been read.
    this.nextId = 1;
    this.finish();
    this.depth = 0;
    this.live = this.later = this.failure = undefined;
    // By name too, as a class's codec may run in another copy of offthread.
    const isOurs = error instanceof OffthreadError || (error as Error | undefined)?.name === 'SerializationError';
    return isOurs ? error : malformed(error);
  }
}
