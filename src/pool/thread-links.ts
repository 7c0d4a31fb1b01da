import type { Encoded, Link } from '../transport/link.js';
import { padded } from '../transport/ring.js';
import { Frame } from '../wire/messages.js';
import { InternTable } from './intern-table.js';

/** A caller's links to its threads, and what every one of them must be told because any may get a call. */
export class ThreadLinks {
  /** Replaced, never changed, as a poll may be walking it. */
  all: readonly Link[] = [];
  readonly interned = new InternTable(() => this.all);
  /** Live messages sent before their call started, by its id. */
  readonly #ahead = new Map<number, Encoded[]>();

  /** Tells the new thread what the others know. */
  add(link: Link): void {
    this.all = [...this.all, link];
    this.interned.sendAll(link);
    for (const [id, messages] of this.#ahead) for (const message of messages) link.send(Frame.Ahead, id, message);
  }

  remove(link: Link): void {
    this.all = this.all.filter((other) => other !== link);
    link.close();
  }

  find(threadIndex: number): Link | undefined {
    for (const link of this.all) if (link.peer === threadIndex) return link;
    return undefined;
  }

  /** Handles the frames that have arrived, and says whether there were any. */
  receive(): boolean {
    let any = false;
    const links = this.all;
    for (let index = 0; index < links.length; index++) any = links[index].receive() || any;
    return any;
  }

  /** Sends a live message for a call that has not started, and keeps a copy for threads that link later. */
  sendAhead(id: number, { bytes: written, length, items }: Encoded): void {
    const bytes = written.slice(0, padded(length));
    const message = { bytes, words: new Int32Array(bytes.buffer), length, items, transfers: undefined };
    const earlier = this.#ahead.get(id);
    if (earlier) earlier.push(message);
    else this.#ahead.set(id, [message]);
    for (const link of this.all) link.send(Frame.Ahead, id, message);
  }

  forgetAhead(id: number): void {
    if (this.#ahead.delete(id)) for (const link of this.all) link.sendEmpty(Frame.Forget, id);
  }
}
