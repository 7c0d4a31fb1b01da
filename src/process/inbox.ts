import type { Socket } from 'node:net';
import { now } from '../platform/index.js';
import { builtin } from '../platform/node/builtin.js';
import { MessageReader, type Message } from './framing.js';
import { canReadPipesNow } from './protocol.js';

/** Finding a pipe empty costs a system call and an exception, so code that polls in a loop does it only this often. */
const LOOK_MS = 1;
const CHUNK_BYTES = 1 << 16;
/** Bounds one look, so that a fast writer cannot hold the reader for ever. */
const MOST_READS = 64;

// Taken before any call runs, as test code often replaces it.
const { readSync } = builtin('node:fs');

let scratch: Buffer | undefined;

/** The messages that come from the other process. */
export interface Inbox {
  /** The oldest one. Where it can, this also finds those that the event loop has had no turn to deliver. */
  take(): Message | undefined;
  /** Makes the next `take` look for such messages, however recent the last look was. */
  expire(): void;
}

/** Reads a pipe from the event loop, and directly when that has not done so lately. */
export class PipeInbox implements Inbox {
  /** Whether the other end has closed, and all that it wrote has been read. */
  isAtEnd = false;
  readonly #reader = new MessageReader();
  readonly #socket: Socket;
  #nextLook = 0;

  constructor(socket: Socket, onArrival: () => void) {
    this.#socket = socket;
    socket.on('data', (chunk: Buffer) => {
      this.#reader.push(chunk);
      if (this.#reader.gap) this.#look();
      this.#nextLook = now() + LOOK_MS;
      if (this.#reader.messages.length > 0) onArrival();
    });
    // The process at the other end has died, which is learned of in other ways.
    socket.on('error', () => {});
    socket.once('close', () => (this.isAtEnd = true));
    socket.unref();
  }

  take(): Message | undefined {
    const { messages } = this.#reader;
    if (messages.length === 0 && now() >= this.#nextLook) {
      this.#look();
      this.#nextLook = now() + LOOK_MS;
    }
    return messages.shift();
  }

  expire(): void {
    this.#nextLook = 0;
  }

  #look(): void {
    const socket = this.#socket as Socket & { _handle?: { fd?: number } | null };
    const fd = socket._handle?.fd ?? -1;
    // Bytes that the socket has read and not yet handed over must not be overtaken.
    if (!canReadPipesNow || fd < 0 || socket.readableLength > 0) return;
    const reader = this.#reader;
    try {
      for (let reads = 0; reads < MOST_READS && !this.isAtEnd; reads++) {
        const { gap } = reader;
        const into = gap ?? (scratch ??= Buffer.allocUnsafeSlow(CHUNK_BYTES));
        const count = readSync(fd, into, 0, into.length, null);
        if (count === 0) this.isAtEnd = true;
        else if (gap) reader.advance(count);
        else reader.push(into.subarray(0, count));
        if (!reader.gap && (gap || count < into.length)) return;
      }
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'ECONNRESET') this.isAtEnd = true;
      else if (code !== 'EAGAIN' && code !== 'EINTR') throw error;
    }
  }
}
