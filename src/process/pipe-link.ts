import type { Port } from '../platform/index.js';
import { MessageLink } from '../transport/message-link.js';
import { getPump } from '../transport/pump.js';
import { Frame, type FrameType } from '../wire/messages.js';
import { itemsFrame } from './framing.js';
import type { Inbox } from './inbox.js';
import { Spare } from './spare.js';

const SHORTEST_NAP_MS = 0.05;
const LONGEST_NAP_MS = 10;

/** This end of the pipes between two processes. */
export interface Pipes {
  readonly inbox: Inbox;
  /** Has `bytes` until it returns or, with `onDone`, until it calls that. Those for a process that has ended are dropped. */
  write(bytes: Uint8Array, onDone?: () => void): void;
  isPeerGone(): boolean;
  close(): void;
}

/** A link between a pool's owner and a child process. */
export class PipeLink extends MessageLink {
  override readonly isProcess = true;
  protected override movesLarge = false;
  readonly #pipes: Pipes;
  readonly #shortWords = this.words;
  readonly #spare = new Spare();
  #isNapping = false;
  #napMs = SHORTEST_NAP_MS;

  constructor(peer: number, pipes: Pipes) {
    super({ peer, port: pipes }, asPort(pipes));
    this.#pipes = pipes;
  }

  override sendItems(type: FrameType, id: number, items?: unknown[]): void {
    // Each process has a thread table of its own, so the message is for a thread of this one that has ended.
    if (type === Frame.Routed) return;
    // To a child's nested calls the pool has one thread, whatever its size.
    if (type !== Frame.Resize) super.sendItems(type, id, items);
  }

  protected override allocate(words: number): Int32Array<ArrayBuffer> {
    return new Int32Array(this.#spare.take(words * 4));
  }

  protected override post(used: number, items: unknown[] | undefined): void {
    const { buffer } = this.words;
    const frames = new Uint8Array(buffer, 0, used * 4);
    this.#napMs = SHORTEST_NAP_MS;
    if (items) this.#pipes.write(itemsFrame(frames, items));
    if (this.words === this.#shortWords) return this.#pipes.write(frames);
    this.use(this.#shortWords);
    this.#pipes.write(frames, () => this.#spare.give(buffer));
  }

  /** Bytes in a pipe wake no blocked thread, so it naps and looks: soon after it has sent something, then less often. */
  override requireReachable(): void {
    if (this.#isNapping) return;
    this.#isNapping = true;
    getPump().timers.start(this.#napMs, () => {
      this.#isNapping = false;
      this.#napMs = Math.min(this.#napMs * 1.25, LONGEST_NAP_MS);
      this.#pipes.inbox.expire();
    });
  }
}

function asPort(pipes: Pipes): Port {
  return {
    native: pipes,
    post: (bytes) => pipes.write(bytes as Uint8Array),
    take() {
      const message = pipes.inbox.take();
      return message && { message };
    },
    isPeerGone: () => pipes.isPeerGone(),
    close: () => pipes.close(),
  };
}
