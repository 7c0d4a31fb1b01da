// `node --watch` learns what to watch from the modules that the main thread reports through `process.send`.
// Threads have no `send`, so a file that only they load would never restart the program.
import type { MessagePort, Worker } from 'node:worker_threads';

const isWatched = (): boolean => Boolean(process.env.WATCH_REPORT_DEPENDENCIES);

export function reportLoadedFiles(parentPort: MessagePort): void {
  if (!isWatched()) return;
  process.send ??= (report: unknown): boolean => {
    parentPort.postMessage({ offthreadWatch: report });
    return true;
  };
}

export function relayLoadedFiles(worker: Worker): void {
  if (!isWatched()) return;
  worker.on('message', (message?: { offthreadWatch?: object }) => {
    if (message?.offthreadWatch && process.connected !== false) process.send?.(message.offthreadWatch);
  });
}
