import type { OutputStream, ThreadEnd } from '../types.js';
import { canBlock, nextTurn } from './event-loop.js';
import type { Endpoint, Envelope } from './ports.js';

function tellOwner(life: Envelope['offthreadLife']): void {
  (globalThis as unknown as Endpoint).postMessage({ offthreadLife: life });
}

/** Asks for the init message. One that was sent unasked would be lost if the entry awaited something first. */
export function onInit(start: (init: unknown) => void): void {
  if (!canBlock) throw new Error("This file is a thread's entry: start it through a pool's `worker` option.");
  const listen = ({ data }: MessageEvent): void => {
    const init = (data as Envelope | undefined)?.offthreadInit;
    if (init === undefined) return;
    removeEventListener('message', listen);
    start(init);
  };
  addEventListener('message', listen);
  tellOwner('listening');
}

/** Calls `hook` as this thread ends, unless it is terminated. As in Node, an uncaught error ends it. */
export function onExit(hook: (end: ThreadEnd) => void): void {
  const close = self.close.bind(self);
  let hasEnded = false;
  const end = (how: ThreadEnd): void => {
    if (hasEnded) return;
    hasEnded = true;
    hook(how);
    // The code that is running goes on to the end of its task, and until then the thread's index is not free.
    nextTurn(() => {
      tellOwner('ended');
      close();
    });
  };
  const crash = (event: Event, error: unknown): void => {
    if (event.defaultPrevented) return;
    event.preventDefault();
    end({ exitCode: 1, error });
  };
  addEventListener('error', (event) => crash(event, event.error ?? new Error(event.message)));
  addEventListener('unhandledrejection', (event) => crash(event, event.reason));
  // A worker that closes itself sends no event.
  self.close = (): void => end({ exitCode: 0, error: new Error('it called close()') });
}

/** A browser does not tell what I/O is in flight, so there is none to wait for. */
export function exitThread(_graceMs?: number): void {
  self.close();
}

/** A browser does not tell. */
export function countOpenWork(_withRequests: boolean): number {
  return 0;
}

/** Never asked: see `checkMemoryOption`. */
export function heapUsedMb(): number {
  return 0;
}

/** A worker's console needs no other thread. */
export function redirectOutput(_sink: (stream: OutputStream, chunk: string | Uint8Array) => void): void {}

/** A worker's entry is always loaded by the browser. */
export function requestedEntry(): string | undefined {
  return undefined;
}

/** The file and line of a module's syntax error. Firefox and Safari give them; Chromium does not. */
export function locateSyntaxError(error: unknown): string | undefined {
  const {
    name,
    fileName,
    lineNumber,
    sourceURL = fileName,
    line = lineNumber,
  } = Object(error) as Record<string, string>;
  return name === 'SyntaxError' && sourceURL ? `${sourceURL}:${line}` : undefined;
}

/** Offers `handle` each unhandled rejection. Call it before `onExit`, which ends the thread for the others. */
export function catchRejections(handle: (reason: unknown, promise: unknown) => boolean): void {
  addEventListener('unhandledrejection', (event) => {
    if (handle(event.reason, event.promise)) event.preventDefault();
  });
}
