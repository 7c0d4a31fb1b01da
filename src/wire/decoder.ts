import { OffthreadError } from '../errors.js';
import { MAX_WHOLE_DEPTH, type LiveReader, type Properties } from './format.js';
import { Input } from './input.js';
import { define, readBody, readOther, type Shell } from './read-other.js';
import { compile, COMPILE_AT, readShape, type ReadShape } from './read-shapes.js';
import { malformed } from './refusal.js';
import * as Tag from './tags.js';

/** Deeper than any encoder goes before it puts contents off. */
const MAX_DEPTH = MAX_WHOLE_DEPTH + 10;

/** Reads messages out of one buffer. Any bytes give a value or a SerializationError, and no value aliases them. */
export class Decoder extends Input {
  /** The bytes come from another machine: refuse wait handles and actor references. */
  portable = false;
  items: unknown[] | undefined = undefined;
  live: LiveReader | undefined = undefined;
  /** The objects read so far, by id. */
  seen: unknown[] = [];
  shapes: ReadShape[] = [];
  later: Shell[] | undefined = undefined;
  depth = 0;
  /** Inside an error, which an unknown class must not hide. */
  lenient = false;
  /** What this value has made the engine set aside without sending it: array slots, and address space. */
  slots = 0;
  reserved = 0;

  seek(start: number, end: number, items?: unknown[]): void {
    if (end > this.bytes.length) throw malformed();
    this.start = this.at = start;
    this.end = end;
    this.items = items;
  }

  value(): unknown {
    let value: unknown;
    try {
      value = this.whole();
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
    } catch (error) {
      throw this.abandon(error);
    }
    this.live = undefined;
    this.finish();
    return list;
  }

  /** Reads a value and then the contents that it put off. */
  whole(): unknown {
    const outer = this.later;
    this.later = undefined;
    const value = this.read();
    // The list grows as it is walked.
    if (this.later !== undefined) for (const shell of this.later as Shell[]) readBody(this, shell);
    this.later = outer;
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
    let value: unknown;
    if (tag === Tag.Shaped || tag === Tag.Gapped) value = this.record(tag === Tag.Gapped);
    else value = tag === Tag.Dense ? this.array() : readOther(this, tag);
    this.depth--;
    return value;
  }

  record(hasGaps: boolean): object {
    const header = this.uint();
    let shape: ReadShape | undefined;
    if (header & 1) shape = this.shapes[header >>> 1];
    else this.shapes.push((shape = readShape(this, header >>> 1)));
    if (shape === undefined) throw malformed();
    if (shape.build !== undefined && !hasGaps) return shape.build(this, this.seen);

    if (++shape.uses === COMPILE_AT) shape.build = compile(shape.keys);
    const record: Properties = {};
    this.seen.push(record);
    for (const key of shape.keys) if (!hasGaps || !this.accept(Tag.End)) define(record, key, this.read());
    return record;
  }

  /** It grows as elements arrive, so a false count reserves nothing. */
  array(): unknown[] {
    const array: unknown[] = [];
    this.seen.push(array);
    for (let left = this.uint(); left > 0; left--) array.push(this.read());
    return array;
  }

  finish(): void {
    if (this.seen.length === 0) return;
    this.seen = [];
    this.shapes = [];
    this.slots = this.reserved = 0;
  }

  abandon(error: unknown): unknown {
    this.seen = [];
    this.shapes = [];
    this.depth = this.slots = this.reserved = 0;
    this.lenient = false;
    this.live = this.later = undefined;
    return error instanceof OffthreadError ? error : malformed(error);
  }
}
