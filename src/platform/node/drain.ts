// Lets an ending thread finish the I/O that it has in flight, such as a logger's writes.
//
// Where a call has left nothing that runs for ever, the event loop simply runs dry and Node ends the thread. An
// interval or a listening socket would keep the loop turning, and Node cannot be told to disregard them. So then the
// thread ends once no request is in flight and its I/O has been quiet for a moment.
import { LONGEST_DRAIN_MS } from '../limits.js';
import { builtin } from './builtin.js';
import { now } from './event-loop.js';
import { releaseKeepAlive } from './keep-alive.js';
import { clearTimeout, setInterval } from './timers.js';

const POLL_MS = 4;
/** Covers the work that Node does not list as a request, such as zlib's. */
const QUIET_MS = 25;
/** An open connection or a child process may be idle or may be about to answer. Only time tells which. */
const PEER_QUIET_MS = 250;

/** The members that tell sockets and child processes from Node's other handles. */
interface Handle {
  connecting?: boolean;
  pid?: number;
  _httpMessage?: { path?: string } | null;
}

// Taken before any call runs, as test code may replace them.
const { getActiveResourcesInfo, _getActiveHandles, listenerCount } = process as NodeJS.Process & {
  _getActiveHandles?(): Handle[];
};

/** What keeps this thread's event loop turning, by type. */
export function activeResources(): string[] {
  return getActiveResourcesInfo?.call(process) ?? [];
}

/** Calls `exit` when the I/O in flight is done or `graceMs` is over, unless the thread has ended by itself before. */
export function drain(graceMs: number, exit: () => void): void {
  const deadline = now() + Math.min(graceMs, LONGEST_DRAIN_MS);
  let lastActive = now();
  let isWatching = false;
  let hasAnnounced = false;

  const poll = (): void => {
    const time = now();
    if (time >= deadline) return exit();
    const resources = activeResources();
    if (resources.length === 0) return;
    if (!isWatching) watchCallbacks(timer, () => (lastActive = now()));
    isWatching = true;
    const handles = _getActiveHandles?.call(process) ?? [];
    if (resources.some(isRequest) || handles.some(awaitsResponse)) lastActive = time;
    if (time - lastActive < (handles.some(hasPeer) ? PEER_QUIET_MS : QUIET_MS)) return;
    if (hasAnnounced || listenerCount.call(process, 'beforeExit') === 0) return exit();
    hasAnnounced = true;
    lastActive = time;
    process.emit('beforeExit', 0);
  };
  const timer = setInterval(poll, POLL_MS).unref();
  releaseKeepAlive();
}

function isRequest(type: string): boolean {
  return /Req|(Write|Connect|Shutdown|Send|Query)Wrap/.test(type);
}

function hasPeer({ connecting, pid }: Handle): boolean {
  return connecting !== undefined || pid !== undefined;
}

/** The socket of a request made with `node:http`, or with `fetch`, whose idle sockets are not listed. */
function awaitsResponse(handle: Handle): boolean {
  const isFetch = Object.getOwnPropertySymbols(handle).some(({ description }) => description === 'parser');
  return isFetch || handle._httpMessage?.path !== undefined;
}

/** Reports each I/O callback. An interval gets one more tick and is then cleared, as it could start I/O for ever. */
function watchCallbacks(ownTimer: object, onIo: () => void): void {
  const { createHook, executionAsyncResource } = builtin('node:async_hooks');
  const after = (): void => {
    const resource = executionAsyncResource() as NodeJS.Timeout & { _repeat?: unknown; getAsyncId?: unknown };
    if (resource._repeat && resource !== ownTimer) clearTimeout(resource);
    // Only Node's native resources have this method; timers, ticks and promises do not.
    else if (resource.getAsyncId) onIo();
  };
  createHook({ after }).enable();
}
