// What runs on the threads: plain, synchronous functions that import nothing from offthread.
import { createHash } from 'node:crypto';
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { threadId } from 'node:worker_threads';
import { deflateRawSync } from 'node:zlib';
import { explain, toBytes } from './paths.js';
import { timed } from './stopwatch.js';

export { listTree } from './tree.js';

/** Files are read and compressed a piece at a time, so memory does not grow with their size. */
const piece = Buffer.allocUnsafeSlow(2 ** 20);

/**
 * @param {{ path: string, size: number }} file
 * @param {AbortSignal} [signal]
 * @param {(bytes: number) => void} [report] called from inside a file of more than one piece
 */
export function scanFile({ path, size }, signal, report) {
  signal?.throwIfAborted();
  const hash = createHash('sha256');
  let bytes = 0;
  let compressed = 0;
  let descriptor;
  try {
    // Without O_NONBLOCK, a file that has become a pipe since it was listed would hang the thread.
    descriptor = openSync(toBytes(path), constants.O_RDONLY | constants.O_NONBLOCK);
    while (bytes < size) {
      const length = readSync(descriptor, piece, 0, Math.min(piece.length, size - bytes), null);
      if (length === 0) break;
      hash.update(piece.subarray(0, length));
      compressed += Math.min(length, deflateRawSync(piece.subarray(0, length)).length);
      bytes += length;
      if (bytes < size) report?.(bytes);
      signal?.throwIfAborted();
    }
    return { bytes, compressed, digest: hash.digest('base64'), threadId };
  } catch (error) {
    if (!error?.syscall) throw error;
    return { problem: explain(error), threadId };
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/**
 * The same work as a program without threads would do it, letting its event loop turn between files.
 *
 * @param {{ path: string, size: number }[]} files
 * @param {AbortSignal} signal
 * @param {(done: { files: number, bytes: number }) => void} report
 */
export function scanAlone(files, signal, report) {
  return timed(async () => {
    const digests = [];
    let bytes = 0;
    for (const file of files) {
      const reportInside = (inside) => report({ files: digests.length, bytes: bytes + inside });
      digests.push(scanFile(file, signal, reportInside).digest);
      report({ files: digests.length, bytes: (bytes += file.size) });
      await new Promise(setImmediate);
    }
    return digests;
  });
}
