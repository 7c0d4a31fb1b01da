import { MAX_OBJECTS, RECENT_OBJECTS } from './format.js';
import { tooLarge } from './refusal.js';

/** Up to this many objects, searching a list beats hashing. */
const SHORT_LIST = 24;

/** Making a Map costs about as much as passing over the Set this many times. */
const PASSES_PER_MAP = 8;

/**
 * Numbers the objects of a value in the order they are met. This is the largest cost of encoding a large value, and most
 * refer to few objects twice. So a Set serves, which is smaller than a Map and needs one look-up. The id of an object that
 * is met again is its place in the Set, and a Map takes over once searching for places has cost as much as making one.
 */
export class Identities {
  count = 0;
  /** The first few objects, and every object since the first `mark`. */
  #list: object[] = [];
  #isMarked = false;
  #set: Set<object> | undefined = undefined;
  /** Beside the Set: the last few objects, each at its id modulo their number. */
  #recent: object[] = [];
  /** Beside the Set: the older objects that were met again, and how many members were passed to find them. */
  #shared: Map<object, number> | undefined = undefined;
  #searched = 0;
  #map: Map<object, number> | undefined = undefined;

  /** Whether the value is large, and every reference so far has been to a recent object. */
  get refersOnlyToRecent(): boolean {
    return this.#set !== undefined && this.#shared === undefined;
  }

  get all(): Iterable<object> {
    return this.#set ?? this.#map?.keys() ?? this.#list;
  }

  /** Returns the id of an object that was met before. Otherwise gives it the next id, and returns -1. */
  add(value: object): number {
    const { count } = this;
    const set = this.#set;
    if (set !== undefined) {
      if (set.add(value).size === count) return this.#idOf(value, set);
      this.#recent[count % RECENT_OBJECTS] = value;
    } else if (this.#map !== undefined) {
      const id = this.#map.get(value);
      if (id !== undefined) return id;
      this.#map.set(value, count);
    } else {
      const list = this.#list;
      for (let id = 0; id < count; id++) if (list[id] === value) return id;
      list.push(value);
      if (++this.count > SHORT_LIST) [this.#set, this.#recent] = [new Set(list), [...list]];
      return -1;
    }
    if (this.#isMarked) this.#list.push(value);
    if (++this.count > MAX_OBJECTS) throw tooLarge('16,000,000 objects in one call or result');
    return -1;
  }

  /** Returns a function that forgets the objects added from now on. */
  mark(): () => void {
    this.#isMarked = true;
    const { count } = this;
    const { length } = this.#list;
    return () => {
      for (const object of this.#list.splice(length)) {
        (this.#set ?? this.#map)?.delete(object);
        this.#shared?.delete(object);
      }
      this.count = count;
    };
  }

  clear(): void {
    // Popping keeps the list's storage for the next value.
    if (this.#list.length <= SHORT_LIST) while (this.#list.length > 0) this.#list.pop();
    else this.#list = [];
    if (this.#recent.length > 0) this.#recent = [];
    this.#set = this.#shared = this.#map = undefined;
    this.#isMarked = false;
    this.count = this.#searched = 0;
  }

  #idOf(value: object, set: Set<object>): number {
    const known = this.#shared?.get(value);
    if (known !== undefined) return known;
    // After a rollback, a slot may hold an object under an id that it no longer has.
    const oldest = this.#isMarked ? this.count : Math.max(0, this.count - RECENT_OBJECTS);
    for (let id = this.count - 1; id >= oldest; id--) if (this.#recent[id % RECENT_OBJECTS] === value) return id;
    return this.#searched < this.count * PASSES_PER_MAP ? this.#search(value, set) : this.#changeToMap(value, set);
  }

  #search(value: object, set: Set<object>): number {
    let id = 0;
    for (const object of set) {
      if (object === value) break;
      id++;
    }
    this.#searched += id;
    (this.#shared ??= new Map()).set(value, id);
    return id;
  }

  #changeToMap(value: object, set: Set<object>): number {
    const map = (this.#map = new Map<object, number>());
    for (const object of set) map.set(object, map.size);
    this.#set = this.#shared = undefined;
    return map.get(value)!;
  }
}
