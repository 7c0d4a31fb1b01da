import type { Link } from '../transport/link.js';
import { addKeeper, isLiveConstant } from '../wire/index.js';
import { Frame, type Target } from '../wire/messages.js';

/** Something that every thread is sent once, and that queued calls then name by id. */
export interface Interned {
  /** 0 once the threads have been told to drop it. */
  id: number;
  /** Calls that name it and have not ended. */
  users: number;
  readonly target: Target | undefined;
}

/** Unused targets are kept up to this many, as most are called again. */
const SPARE_TARGETS = 512;

/**
 * A caller's interned values: its targets, and the items that bytes cannot carry, such as a `SharedArrayBuffer`.
 * Any thread may claim a call, so every thread is sent all of them.
 */
export class InternTable {
  /** By the item itself, or by a string for a target. */
  readonly #byKey = new Map<unknown, Interned>();
  readonly #links: () => readonly Link[];
  #lastId = 0;
  #sweepAt = SPARE_TARGETS;

  constructor(links: () => readonly Link[]) {
    this.#links = links;
  }

  ofTarget(target: Target): Interned {
    return this.#find(`${target.each ?? ''}\0${target.module ?? ''}\0${target.name}`, target);
  }

  /** The item counts as used until the caller lowers `users`. */
  useItem(item: unknown): Interned {
    const interned = this.#find(item, undefined);
    interned.users++;
    return interned;
  }

  /** For items that travel with their call: has every thread keep the constants among them too. */
  keepConstants(items: unknown[]): void {
    for (const item of items) if (isLiveConstant(item)) this.#find(item, undefined);
  }

  sendAll(link: Link): void {
    for (const [key, interned] of this.#byKey) send(link, key, interned);
  }

  /** Lets go of unused items, which may be large, and of unused targets if there are many. Live constants stay. */
  sweep(): void {
    const isCrowded = this.#byKey.size >= SPARE_TARGETS;
    for (const [key, interned] of this.#byKey) {
      if (interned.users > 0 || (interned.target ? !isCrowded : isLiveConstant(key))) continue;
      for (const link of this.#links()) link.sendEmpty(Frame.Unintern, interned.id);
      interned.id = 0;
      this.#byKey.delete(key);
    }
    this.#sweepAt = this.#byKey.size * 2 + SPARE_TARGETS;
  }

  #find(key: unknown, target: Target | undefined): Interned {
    let interned = this.#byKey.get(key);
    if (interned !== undefined) return interned;
    if (this.#byKey.size >= this.#sweepAt) this.sweep();
    this.#lastId = (this.#lastId % 0x7fffffff) + 1;
    interned = { id: this.#lastId, users: 0, target };
    for (const link of this.#links()) send(link, key, interned);
    this.#byKey.set(key, interned);
    addKeeper(key, this);
    return interned;
  }
}

function send(link: Link, key: unknown, { id, target }: Interned): void {
  if (target) link.sendValue(Frame.Intern, id, target);
  else link.sendItems(Frame.Intern, id, [key]);
}

/** How errors and warnings name what a call invokes. */
export function describeTarget({ target }: Interned): string {
  return target?.module === undefined ? 'an inline function' : `${target.name}()`;
}
