import { phaseOf } from '../transport/queue-writer.js';
import { Phase } from '../transport/segment.js';
import type { Call } from './call.js';

/** This many keys are dealt to the threads in turn, which spreads a few keys evenly. Later ones go by a hash. */
const MOST_DEALT = 1024;
/** A dealt key is kept for good, so a longer one is hashed. */
const LONGEST_DEALT = 256;

/** Where the calls with one key go. */
export interface Key {
  /** The name of a hashed key, which is forgotten whenever it has no calls. */
  readonly transient: string | number | undefined;
  /** How many keys were dealt before it, or else its hash. Modulo `threads`, that is its proper pool index. */
  readonly ordinal: number;
  poolIndex: number;
  /** Its calls that have not ended, and the newest of them. */
  calls: number;
  last: Call | undefined;
}

/** A pool's keys, from `with({ key })`. */
export class Keys {
  readonly #keys = new Map<string | number, Key>();
  #dealt = 0;

  /** Counts the call as one of that key's. Queues are sorted by priority, so that is lowered if it would overtake. */
  add(call: Call, name: string | number, threads: number): Key {
    const key = this.#keys.get(name) ?? this.#create(name, threads);
    const { last } = key;
    if (last !== undefined && call.priority > last.priority && phaseOf(last) !== Phase.Started) {
      call.priority = last.priority;
    }
    key.last = call;
    key.calls++;
    return (call.extend().key = key);
  }

  /** One of its calls has ended. */
  release(key: Key): void {
    if (--key.calls > 0) return;
    key.last = undefined;
    if (key.transient !== undefined) this.#keys.delete(key.transient);
  }

  /** Gives each key that `mayMove` the index that it belongs at. */
  spread(threads: number, mayMove: (key: Key) => boolean): void {
    for (const key of this.#keys.values()) if (mayMove(key)) key.poolIndex = homeOf(key, threads);
  }

  #create(name: string | number, threads: number): Key {
    const isDealt = this.#dealt < MOST_DEALT && String(name).length <= LONGEST_DEALT;
    const ordinal = isDealt ? this.#dealt++ : hash(String(name));
    const key = {
      transient: isDealt ? undefined : name,
      ordinal,
      poolIndex: ordinal % threads,
      calls: 0,
      last: undefined,
    };
    this.#keys.set(name, key);
    return key;
  }
}

/** The pool index that the key belongs at. */
export function homeOf({ ordinal }: Key, threads: number): number {
  return ordinal % threads;
}

/** FNV-1a, without its low bits, which depend only on the low bits of the text. */
function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) value = Math.imul(value ^ text.charCodeAt(index), 0x1000193);
  return (value ^ (value << 13)) >>> 12;
}
