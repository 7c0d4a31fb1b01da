import { LATER_DEPTH, LIVE, MAX_OBJECTS, MAX_WHOLE_DEPTH, PACK, type LiveWriter, type Properties } from './format.js';
import { Output } from './output.js';
import { cannotCross, stepTo, tooLarge, under } from './refusal.js';
import * as Tag from './tags.js';
import { writeBody, writeContainer, type Body } from './write-containers.js';
import { writeOther } from './write-other.js';
import { shapeOf } from './write-shapes.js';

/** Up to this many objects, searching a list beats hashing. */
const SHORT_LIST = 24;

let stamps = 0;

/** Walks a value. Primitives, records and dense arrays are written here; the rest in the `write-` files. */
export class Writer extends Output {
  /** Refuse what cannot leave this machine. */
  portable = false;
  /** Copy large binaries into `items` rather than into the bytes. */
  moveLarge = false;
  /** What only a port can carry. The bytes refer to it by index. */
  items: unknown[] | undefined = undefined;
  /** Those of `items` that belong in the port's transfer list. */
  transfers: object[] | undefined = undefined;
  /** What to detach on commit, each with its index in `items`, or -1 if it is not there. */
  moves: Map<object, number> | undefined = undefined;
  mayMove = true;
  live: LiveWriter | undefined = undefined;
  claims = 0;

  /** The objects met so far. An object's place is its id. */
  seen: object[] = [];
  ids: Map<object, number> | undefined = undefined;
  /** Objects whose stand-in is being written. Nothing inside it can refer to them. */
  readonly open: object[] = [];
  later: Body[] | undefined = undefined;
  /** Containers on the stack, and those above them that were put off. */
  depth = 0;
  levelsAbove = 0;
  /** Inside an error, where what cannot cross is dropped. */
  lenient = false;
  shapeCount = 0;
  stamp = ++stamps;

  write(value: unknown): void {
    if (typeof value === 'number') return this.number(value);
    if (typeof value === 'string') {
      this.byte(Tag.Text);
      return this.string(value);
    }
    if (typeof value === 'object') return value === null ? this.byte(Tag.Null) : this.object(value);
    if (typeof value === 'boolean') return this.byte(value ? Tag.True : Tag.False);
    if (value === undefined) return this.byte(Tag.Undefined);
    if (typeof value === 'function') return this.object(value);
    if (typeof value !== 'bigint') throw cannotCross('a symbol', 'Send a string in its place.');
    this.byte(Tag.Big);
    this.string(value.toString(16));
  }

  number(n: number): void {
    const at = this.reserve(9);
    if ((n | 0) !== n || (n === 0 && 1 / n < 0)) {
      this.bytes[at] = Tag.Double;
      this.view.setFloat64(at + 1, n, true);
      this.length = at + 9;
    } else if (n >= 0 && n < 192) {
      this.bytes[at] = Tag.Small + n;
      this.length = at + 1;
    } else {
      this.bytes[at] = Tag.Int;
      this.view.setInt32(at + 1, n, true);
      this.length = at + 5;
    }
  }

  object(value: object): void {
    const id = this.idOf(value);
    if (id >= 0) {
      if (this.open.includes(value)) throw cannotCross('a live value inside itself', 'Break the cycle.');
      this.byte(Tag.Seen);
      return this.uint(id);
    }
    this.remember(value);
    const prototype = Object.getPrototypeOf(value) as object | null;
    if (Array.isArray(value)) {
      if (prototype === Array.prototype) return this.array(value);
    } else if (prototype === Object.prototype && typeof value === 'object' && !isBranded(value as Properties)) {
      return this.record(value as Properties);
    }
    writeOther(this, value, prototype);
  }

  idOf(value: object): number {
    if (this.ids !== undefined) return this.ids.get(value) ?? -1;
    const { seen } = this;
    let id = seen.length - 1;
    while (id >= 0 && seen[id] !== value) id--;
    return id;
  }

  remember(value: object): void {
    const count = this.seen.push(value);
    if (count <= SHORT_LIST) return;
    if (count > MAX_OBJECTS) throw tooLarge('16,000,000 objects in one call or result');
    if (this.ids === undefined) this.ids = new Map(this.seen.map((object, id) => [object, id]));
    else this.ids.set(value, count - 1);
  }

  record(value: Properties): void {
    const keys = Object.keys(value);
    const shape = this.lenient || this.depth >= LATER_DEPTH ? undefined : shapeOf(keys);
    if (shape === undefined) return writeContainer(this, Tag.Record, value, keys);

    const start = this.length;
    this.byte(Tag.Shaped);
    if (shape.stamp === this.stamp) {
      this.uint(shape.index * 2 + 1);
    } else {
      shape.stamp = this.stamp;
      shape.index = this.shapeCount++;
      const { words } = shape;
      const count = words.length;
      this.uint(count * 2);
      const at = this.reserve(count * 4);
      const { view } = this;
      for (let i = 0; i < count; i++) view.setInt32(at + i * 4, words[i], true);
      this.length = at + count * 4;
    }

    let i = 0;
    this.depth++;
    try {
      for (; i < keys.length; i++) {
        const field = value[keys[i]];
        if (field !== undefined || Object.hasOwn(value, keys[i])) {
          this.write(field);
        } else {
          // A getter has deleted it.
          this.bytes[start] = Tag.Gapped;
          this.byte(Tag.End);
        }
      }
    } catch (error) {
      throw under(error, stepTo(keys[i]));
    }
    this.depth--;
  }

  array(value: unknown[]): void {
    if (this.lenient || this.depth >= LATER_DEPTH) return writeContainer(this, Tag.Sparse, value, Object.keys(value));
    const { length } = value;
    // The one way to learn of extra properties that does not make a string of every index.
    const elements = Object.values(value);
    if (elements.length !== length || hasHoles(value, length)) return this.irregular(value, elements);

    this.byte(Tag.Dense);
    this.uint(length);
    let i = 0;
    this.depth++;
    try {
      for (; i < length; i++) this.write(elements[i]);
    } catch (error) {
      throw under(error, `[${i}]`);
    }
    this.depth--;
  }

  irregular(array: unknown[], values: unknown[]): void {
    const keys = Object.keys(array);
    // Its getters have run, and must not run again.
    writeContainer(this, Tag.Sparse, array, keys, keys.length === values.length ? values : undefined);
  }

  /** Writes the value and then the contents that it put off, so a reader has all of it on return. */
  whole(value: unknown): void {
    if (this.depth > MAX_WHOLE_DEPTH) throw tooLarge(`${MAX_WHOLE_DEPTH} levels of live values`);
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
    const [seen, open, bodies] = [this.seen.length, this.open.length, later?.length ?? 0];
    return () => {
      if (this.claims !== claims) return false;
      for (const object of this.seen.splice(seen)) this.ids?.delete(object);
      if (seen <= SHORT_LIST) this.ids = undefined;
      this.open.length = open;
      later?.splice(bodies);
      Object.assign(this, { length, depth, levelsAbove, lenient, shapeCount, later, stamp: ++stamps });
      return true;
    };
  }

  /** Ends an identity space: what follows refers to no object or shape before it. */
  forget(): void {
    if (this.seen.length === 0) return;
    // Popping keeps the list's storage for the next value.
    if (this.ids === undefined) while (this.seen.length > 0) this.seen.pop();
    else this.seen = [];
    this.ids = undefined;
    this.shapeCount = 0;
    this.stamp = ++stamps;
  }
}

function isBranded(value: Properties): boolean {
  return value[PACK] !== undefined || value[LIVE] !== undefined || value[Symbol.asyncIterator] !== undefined;
}

/** As many extra properties as holes would leave the count right. */
function hasHoles(array: unknown[], length: number): boolean {
  for (let i = 0; i < length; i++) if (!(i in array)) return true;
  return false;
}
