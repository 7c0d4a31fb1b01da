// A child's end of its pipes.
import { builtin } from '../platform/node/builtin.js';
import { decodeFrame, frameSize, HEADER_BYTES } from './framing.js';
import { PipeInbox, type Inbox } from './inbox.js';
import type { Pipes } from './pipe-link.js';
import { canReadPipesNow, Fd, type ProcessInit } from './protocol.js';
import { RelayedInbox, startWatchdog } from './watchdog.js';

// Taken before any call runs, as test code often replaces them.
const { readSync, writeSync } = builtin('node:fs');

/** Blocks until the first frame is here. Gives `undefined` if the owner has ended before. */
export function readInit(): ProcessInit | undefined {
  const header = Buffer.alloc(HEADER_BYTES);
  if (!readAll(header)) return undefined;
  const frame = Buffer.alloc(frameSize(header, 0));
  header.copy(frame);
  return readAll(frame.subarray(HEADER_BYTES)) ? (decodeFrame(frame.buffer) as ProcessInit) : undefined;
}

function readAll(into: Buffer): boolean {
  for (let at = 0, count; at < into.length; at += count) {
    if ((count = readSync(Fd.FromOwner, into, at, into.length - at, null)) === 0) return false;
  }
  return true;
}

export function openOwnerPipes(onArrival: () => void, onOwnerGone: () => void): Pipes {
  const inbox = canReadPipesNow ? openInbox(onArrival, onOwnerGone) : new RelayedInbox(onArrival, onOwnerGone);
  return { inbox, write, isPeerGone: () => false, close() {} };
}

function openInbox(onArrival: () => void, onOwnerGone: () => void): Inbox {
  startWatchdog();
  const socket = new (builtin('node:net').Socket)({ fd: Fd.FromOwner, readable: true, writable: false });
  return new PipeInbox(socket.once('close', onOwnerGone), onArrival);
}

/** Blocks until the system has the bytes, so that an outcome which has been sent survives the process's death. */
function write(bytes: Uint8Array, onDone?: () => void): void {
  for (let at = 0; at < bytes.length;) {
    try {
      at += writeSync(Fd.ToOwner, bytes, at, bytes.length - at);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EAGAIN' || code === 'EINTR' || code === 'ENOBUFS') continue;
      // The owner has ended, or a call has closed the descriptor. Either way no call can be answered any more.
      if (code === 'EPIPE' || code === 'EOF' || code === 'ECONNRESET') return;
      process.kill(process.pid, 'SIGKILL');
    }
  }
  onDone?.();
}
