import type { Link } from '../transport/link.js';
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

/** A caller's shares. Any thread may claim a call, so all must have what a port alone can carry. */
export class InternTable {
  /** By the item itself, or a string for a target. */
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

  /** The share counts as used until the caller lowers `users`. */
  useItem(item: unknown): Interned {
    const internedValue = this.#find(item, undefined);
    internedValue.users++;
    return internedValue;
  }

  sendAll(link: Link): void {
    for (const [key, internedValue] of this.#byKey) send(link, key, internedValue);
  }

  /** Lets go of unused items, which may be large, and of unused targets if there are many. */
  sweep(): void {
    const isCrowded = this.#byKey.size >= SPARE_TARGETS;
    for (const [key, internedValue] of this.#byKey) {
      if (internedValue.users > 0 || (internedValue.target && !isCrowded)) continue;
      for (const link of this.#links()) link.sendEmpty(Frame.Unintern, internedValue.id);
      internedValue.id = 0;
      this.#byKey.delete(key);
    }
    this.#sweepAt = this.#byKey.size * 2 + SPARE_TARGETS;
  }

  #find(key: unknown, target: Target | undefined): Interned {
    let internedValue = this.#byKey.get(key);
    if (internedValue !== undefined) return internedValue;
    if (this.#byKey.size >= this.#sweepAt) this.sweep();
    this.#lastId = (this.#lastId % 0x7fffffff) + 1;
    internedValue = { id: this.#lastId, users: 0, target };
    for (const link of this.#links()) send(link, key, internedValue);
    this.#byKey.set(key, internedValue);
    return internedValue;
  }
}

function send(link: Link, key: unknown, { id, target }: Interned): void {
  if (target) link.sendValue(Frame.Interned, id, target);
  else link.sendItems(Frame.Interned, id, [key]);
}
