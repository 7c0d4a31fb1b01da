import { hidesProperties } from '../platform/reflection.js';
import { Decoder } from './decoder.js';
import { LATER_DEPTH, LIVE, MAX_WHOLE_DEPTH, PACK, type LiveWriter, type Properties } from './format.js';
import { Identities } from './identities.js';
import { Output } from './output.js';
import { cannotCross, madeUp, stepTo, tooLarge, under } from './refusal.js';
import { constants, openConstant } from './snapshots.js';
import * as Tag from './tags.js';
import { writeArray } from './write-arrays.js';
import { writeBody, writeContainer, type Body } from './write-containers.js';
import { writeConstant, writeFunction, writeOther } from './write-other.js';
import { shapeOf, writeShape } from './write-shapes.js';

let stamps = 0;

/** Walks a value. Primitives and records are written here; the rest in the `write-` files. */
export class Writer extends Output {
  /** Refuse what cannot leave this machine. */
  portable = false;
  /** Refuse what cannot leave this process, and put nothing in `items` but constants. */
  toProcess = false;
  /** Copy large binaries into `items` rather than into the bytes. */
  moveLarge = false;
  /** What only a port can carry. The bytes refer to it by index. */
  items: unknown[] | undefined = undefined;
  /** Those of `items` that belong in the port's transfer list. */
  transfers: object[] | undefined = undefined;
  /** What to detach on commit, each with its index in `items`, or -1 if it is not there. */
  moves: Map<object, number> | undefined = undefined;
  /** Memory that was marked, but whose views are copied. */
  pinned: Set<object> | undefined = undefined;
  mayMove = true;
  live: LiveWriter | undefined = undefined;
  claims = 0;
  /** How many of offthread's own objects it has ever written. They mean nothing outside this process. */
  packed = 0;
  /** The argument that is being written. */
  argument: unknown = undefined;

  readonly ids = new Identities();
  /** Where the value's first object starts. */
  firstObjectAt = 0;
  /** Prototypes whose instances, in this value, have turned out to cross as plain records. */
  plainPrototypes: (object | null)[] = [];
  /** Objects whose stand-in is being written. Nothing inside it can refer to them. */
  readonly open: object[] = [];
  later: Body[] | undefined = undefined;
  /** Containers on the stack, and those above them that were put off. */
  depth = 0;
  levelsAbove = 0;
  /** Inside an error, where what cannot cross is dropped. */
  lenient = false;
  shapeCount = 0;
  newShapeNodes = 0;
  stamp = ++stamps;

  write(value: unknown): void {
    if (typeof value === 'number') return void this.number(value);
    if (typeof value === 'string') {
      this.byte(Tag.Text);
      return this.string(value);
    }
    if (typeof value === 'object') return value === null ? this.byte(Tag.Null) : this.object(value);
    if (typeof value === 'boolean') return this.byte(value ? Tag.True : Tag.False);
    if (value === undefined) return this.byte(Tag.Undefined);
    if (typeof value === 'function') return writeFunction(this, value);
    if (typeof value !== 'bigint') throw cannotCross('a symbol', 'Send a string in its place.');
    this.byte(Tag.Big);
    this.string(value.toString(16));
  }

  object(value: object): void {
    const snapshot = constants.snapshots?.get(value);
    // Another machine gets a plain copy of a constant as it was.
    if (snapshot !== undefined && this.portable) value = openConstant(snapshot, Decoder);
    const { ids } = this;
    if (ids.count === 0) this.firstObjectAt = this.length;
    const id = ids.add(value);
    if (id >= 0) return this.seen(value, id);
    if (snapshot !== undefined && !this.portable) return writeConstant(this, snapshot);
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (Array.isArray(value)) {
      if (prototype === Array.prototype) return writeArray(this, value);
    } else if (
      (prototype === Object.prototype || this.plainPrototypes.includes(prototype)) &&
      typeof value === 'object' &&
      !isBranded(value as Properties)
    ) {
      const keys = Object.keys(value);
      // An instance with no keys may keep its state elsewhere.
      if (keys.length > 0 || prototype === Object.prototype) return this.record(value as Properties, keys);
    }
    writeOther(this, value, prototype);
  }

  seen(value: object, id: number): void {
    if (this.open.includes(value))
      throw cannotCross('a live value or an encoded instance inside itself', 'Break the cycle.');
    this.byte(Tag.Seen);
    this.uint(id);
  }

  record(value: Properties, keys: string[]): void {
    if (keys.length === 0 && hidesProperties(value)) throw madeUp();
    const shape = this.lenient || this.depth >= LATER_DEPTH ? undefined : shapeOf(this, keys);
    if (shape === undefined) return writeContainer(this, Tag.Record, value, keys);

    const start = this.length;
    this.byte(Tag.Shaped);
    writeShape(this, shape);
    let i = 0;
    this.depth++;
    try {
      // Inside for-in V8 reads a field by its position, where elsewhere it would look the key up.
      for (const key in value) {
        if (i === keys.length || key !== keys[i]) break;
        this.write(value[key]);
        i++;
      }
      // The loop has skipped a key, which a getter has deleted.
      for (; i < keys.length; i++) {
        if (Object.hasOwn(value, keys[i])) {
          this.write(value[keys[i]]);
        } else {
          this.bytes[start] = Tag.Gapped;
          this.byte(Tag.End);
        }
      }
    } catch (error) {
      throw under(error, stepTo(keys[i]));
    }
    this.depth--;
  }

  /** Writes `state`, from which the reader makes an object in the place of `value`. */
  standIn(value: object, state: unknown): void {
    const { lenient } = this;
    this.lenient = false;
    this.open.push(value);
    this.depth++;
    this.whole(state);
    this.depth--;
    this.open.pop();
    this.lenient = lenient;
  }

  /** Writes the value and then the contents that it put off, so a reader has all of it on return. */
  whole(value: unknown): void {
    if (this.depth > MAX_WHOLE_DEPTH) throw tooLarge(`${MAX_WHOLE_DEPTH} levels of live values and encoded instances`);
    const outer = this.later;
    this.later = undefined;
    this.write(value);
    if (this.later !== undefined) this.catchUp(this.later);
    this.later = outer;
  }

  catchUp(bodies: Body[]): void {
    const { levelsAbove } = this;
    try {
      // The list grows as it is walked.
      for (const body of bodies) {
        this.levelsAbove = body.level - this.depth;
        writeBody(this, body);
      }
    } catch (error) {
      throw under(error, '…');
    }
    this.levelsAbove = levelsAbove;
  }

  /** Returns a function that takes back all that is written from now on. It cannot take back a claim, and says so. */
  checkpoint(): () => boolean {
    const { length, depth, levelsAbove, lenient, shapeCount, later, claims } = this;
    const [forgetObjects, open, bodies] = [this.ids.mark(), this.open.length, later?.length ?? 0];
    return () => {
      if (this.claims !== claims) return false;
      forgetObjects();
      this.open.length = open;
      later?.splice(bodies);
      this.truncate(length);
      Object.assign(this, { depth, levelsAbove, lenient, shapeCount, later, stamp: ++stamps });
      return true;
    };
  }

  /** Ends an identity space: what follows refers to no object or shape before it. */
  forget(): void {
    if (this.ids.count === 0) return;
    this.ids.clear();
    if (this.plainPrototypes.length > 0) this.plainPrototypes = [];
    this.pinned = undefined;
    this.shapeCount = this.newShapeNodes = 0;
    this.stamp = ++stamps;
  }
}

function isBranded(value: Properties): boolean {
  return value[PACK] !== undefined || value[LIVE] !== undefined || value[Symbol.asyncIterator] !== undefined;
}
