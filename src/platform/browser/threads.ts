import { NotSupportedError } from '../../errors.js';
import { bundledThreadEntry, PLUGIN_ADVICE } from '../bundle.js';
import type { DiagnosticChannel, NativeThread, OutputSinks, OutputStream, ThreadEnd, ThreadOptions } from '../types.js';
import { nextTurn } from './event-loop.js';
import type { Endpoint, Envelope } from './ports.js';
import { scriptUrl } from './script-url.js';

/** A worker whose entry never calls `expose` says nothing, and looks just like one on a slow network. */
const LONGEST_START_MS = 30_000;
/** `terminate` throws away the messages that a worker has sent and this thread has yet to get. */
const LAST_WORDS_MS = 50;
/** `terminate` sends no event, and Chromium lets running code go on for two seconds after it. */
const DYING_MS = 2200;

const NO_ENTRY = `${PLUGIN_ADVICE} Or give the pool a worker option whose entry calls expose() from 'offthread/worker'.`;

/** The owner's end of the channel of a worker that has yet to start. */
class EarlyEndpoint implements Endpoint {
  readonly held: [message: unknown, transfers: object[] | undefined][] = [];
  listener: ((event: MessageEvent) => void) | undefined;
  worker: Endpoint | undefined;

  postMessage(message: unknown, transfers?: object[]): void {
    if (this.worker) this.worker.postMessage(message, transfers);
    else this.held.push([message, transfers]);
  }

  addEventListener(_type: 'message', listener: (event: MessageEvent) => void): void {
    this.listener = listener;
  }
}

const ownerEnds = /* @__PURE__ */ new WeakMap<object, EarlyEndpoint>();

/** The worker's own channel: it is quicker than a `MessageChannel`, and the news of its end comes after all else. */
export function createThreadChannel(): [object, object] {
  const [ours, blank] = [new EarlyEndpoint(), {}];
  ownerEnds.set(blank, ours);
  return [ours, blank];
}

/** Starts a thread and sends it `init`, which holds `port`, its end of a thread channel. `onEnd` is called once. */
export function startThread(
  options: ThreadOptions,
  init: unknown,
  [port]: object[],
  onEnd: (end: ThreadEnd) => void,
): NativeThread {
  if (options.workerEntry) throw new TypeError('In a browser, worker must be a function: () => new Worker(…).');
  const worker = options.worker ? (options.worker() as Worker) : startOwnEntry();
  const ours = ownerEnds.get(port) as EarlyEndpoint;
  let hasEnded = false;
  const end = (error?: unknown): void => {
    if (hasEnded) return;
    hasEnded = true;
    clearTimeout(deadline);
    worker.terminate();
    onEnd({ error });
  };
  const deadline = setTimeout(() => end(new Error('its entry did not call expose() in 30 s')), LONGEST_START_MS);

  worker.addEventListener('message', (event) => {
    const life = (event.data as Envelope | undefined)?.offthreadLife;
    if (life === undefined) return ours.listener?.(event);
    if (life === 'ended') return end();
    clearTimeout(deadline);
    (ours.worker = worker as Endpoint).postMessage({ offthreadInit: init });
    for (const [message, transfers] of ours.held.splice(0)) ours.postMessage(message, transfers);
  });
  // A thread that has got its init message reports its errors itself. A script that does not load gives no message.
  worker.addEventListener('error', (event) => {
    event.preventDefault();
    const advice = options.worker || bundledThreadEntry() ? '' : `. ${NO_ENTRY}`;
    end(new Error(event.message || `its entry did not load${advice}`));
  });
  return {
    id: ++lastId,
    terminate() {
      if (ours.worker === undefined) return nextTurn(end);
      setTimeout(nextTurn, LAST_WORDS_MS, () => worker.terminate());
      setTimeout(end, DYING_MS);
    },
  };
}

let lastId = 0;

/** Starts the entry that a plugin has added, or else the package's own, if its files are served as they are. */
function startOwnEntry(): Worker {
  const bundled = bundledThreadEntry();
  if (bundled) return new Worker((bundled.url = scriptUrl(bundled)), { type: 'module' });
  try {
    // Turbopack would follow `new URL('./thread.js', …)` to a file that imports this one, and never finish.
    return new Worker(import.meta.url.replace(/[^/]*$/, 'thread.js'), { type: 'module' });
  } catch (cause) {
    throw new Error(NO_ENTRY, { cause });
  }
}

export function usableCores(): number {
  return navigator.hardwareConcurrency || 2;
}

/** Throws if this platform cannot honour an option about a thread's memory. */
export function checkMemoryOption(name: string): void {
  throw new NotSupportedError(`A browser does not tell or limit a thread's memory. Leave out ${name}.`);
}

export function checkThreadOptions(options: ThreadOptions): ThreadOptions {
  for (const name of ['env', 'execArgv', 'argv', 'stdout', 'stderr'] as const) {
    if (options[name] !== undefined) throw new NotSupportedError(`A browser's threads have no ${name}. Leave it out.`);
  }
  return options;
}

export function writeOutput(_stream: OutputStream, _chunk: string | Uint8Array, _sinks?: OutputSinks): void {}

export function beforeExit(_flush: () => void): void {}

export function diagnosticChannel(_name: string): DiagnosticChannel {
  return { hasSubscribers: false, publish() {} };
}

export function emitWarning(message: string): void {
  console.warn(`offthread: ${message}`);
}

/** A page can always get another event. */
export function isEventLoopIdle(): boolean {
  return false;
}
