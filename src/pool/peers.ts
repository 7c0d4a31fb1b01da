import type { Encoded, FrameHandler, Link } from '../transport/link.js';
import { Frame } from '../wire/messages.js';
import { InternTable } from './intern-table.js';

interface Peer extends FrameHandler {
  readonly link: Link;
}

/** A caller's links to its threads, and what each thread must be told because any of them may claim a call. */
export class Peers {
  readonly interned = new InternTable(() => this.links);
  /** Replaced, never changed, as a poll may be walking it. */
  #peers: readonly Peer[] = [];
  /** Live messages sent before their call started, by its id. */
  readonly #ahead = new Map<number, Encoded[]>();

  get links(): Link[] {
    return this.#peers.map((peer) => peer.link);
  }

  /** Tells the new thread what the others know. */
  add(link: Link, onFrame: FrameHandler['onFrame']): void {
    this.#peers = [...this.#peers, { link, onFrame }];
    this.interned.sendAll(link);
    for (const [id, messages] of this.#ahead) for (const message of messages) link.send(Frame.Ahead, id, message);
  }

  remove(link: Link): void {
    this.#peers = this.#peers.filter((peer) => peer.link !== link);
    link.close();
  }

  find(threadIndex: number): Link | undefined {
    for (const { link } of this.#peers) if (link.peer === threadIndex) return link;
    return undefined;
  }

  /** Handles the frames that have arrived, and says whether there were any. */
  receive(): boolean {
    let any = false;
    const peers = this.#peers;
    for (let index = 0; index < peers.length; index++) any = peers[index].link.receive(peers[index]) || any;
    return any;
  }

  sendAhead(id: number, message: Encoded): void {
    const earlier = this.#ahead.get(id);
    if (earlier) earlier.push(message);
    else this.#ahead.set(id, [message]);
    for (const { link } of this.#peers) link.send(Frame.Ahead, id, message);
  }

  forgetAhead(id: number): void {
    if (this.#ahead.delete(id)) for (const { link } of this.#peers) link.sendEmpty(Frame.Forget, id);
  }
}
