import type { Port } from '../platform/index.js';
import { MessageLink } from '../transport/message-link.js';
import { getPump } from '../transport/pump.js';
import { Frame, type FrameType } from '../wire/messages.js';
import { itemsFrame, type Message } from './framing.js';
import type { Inbox } from './inbox.js';

const SHORTEST_NAP_MS = 0.05;
const LONGEST_NAP_MS = 10;

/** This end of the pipes between two processes. */
export interface Pipes {
  readonly inbox: Inbox;
  /** Takes over `bytes`. Those for a process that has ended are dropped. */
  write(bytes: Uint8Array): void;
  isPeerGone(): boolean;
  close(): void;
}

/** A link between a pool's owner and a child process. */
export class PipeLink extends MessageLink {
  override readonly isProcess = true;
  protected override movesLarge = false;
  protected override postsText = false;
  readonly #inbox: Inbox;
  #isNapping = false;
  #napMs = SHORTEST_NAP_MS;

  constructor(peer: number, pipes: Pipes) {
    super({ peer, port: pipes }, asPort(pipes));
    this.#inbox = pipes.inbox;
  }

  override sendItems(type: FrameType, id: number, items?: unknown[]): void {
    // Each process has a thread table of its own, so the message is for a thread of this one that has ended.
    if (type === Frame.Routed) return;
    // To a child's nested calls the pool has one thread, whatever its size.
    if (type !== Frame.Resize) super.sendItems(type, id, items);
  }

  override flush(items?: unknown[]): void {
    this.#napMs = SHORTEST_NAP_MS;
    super.flush(items);
  }

  /** Bytes in a pipe wake no blocked thread, so it naps and looks: soon after it has sent something, then less often. */
  override requireReachable(): void {
    if (this.#isNapping) return;
    this.#isNapping = true;
    getPump().timers.start(this.#napMs, () => {
      this.#isNapping = false;
      this.#napMs = Math.min(this.#napMs * 1.25, LONGEST_NAP_MS);
      this.#inbox.expire();
    });
  }
}

function asPort(pipes: Pipes): Port {
  return {
    native: pipes,
    post(posted) {
      const message = posted as Message;
      if (!Array.isArray(message)) return pipes.write(new Uint8Array(message));
      pipes.write(itemsFrame(...message));
      pipes.write(new Uint8Array(message[0]));
    },
    take() {
      const message = pipes.inbox.take();
      return message && { message };
    },
    isPeerGone: () => pipes.isPeerGone(),
    close: () => pipes.close(),
  };
}
