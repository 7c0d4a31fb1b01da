import type { Port } from '../types.js';
import { settledPost } from './settled-port.js';

/** Whether `Port.take` sees a message without a turn of the event loop. */
export const receivesWhileBlocked: boolean = false;

/** What a `Worker`, a worker's global scope and a `MessagePort` have in common. */
export interface Endpoint {
  postMessage(message: unknown, transfers?: object[]): void;
  addEventListener(type: 'message', listener: (event: MessageEvent) => void): void;
  start?(): void;
}

/** A worker's own channel may carry its author's messages too, so ours come wrapped. */
export interface Envelope {
  offthread?: unknown;
  offthreadInit?: unknown;
  offthreadLife?: 'listening' | 'ended';
}

/** A string is quickest on its own, so it is marked instead of wrapped. */
const MARK = '\uffff';

const madeHere = /* @__PURE__ */ new WeakSet<object>();

/** Two native ends, each for `openPort` on the thread that will use it. */
export function createChannel(): [object, object] {
  const { port1, port2 } = new MessageChannel();
  madeHere.add(port1).add(port2);
  return [port1, port2];
}

/** `native` is an `Endpoint`, or, on a thread that has got its init message, a blank that stands for its own channel. */
export function openPort(native: object, onArrival: () => void): Port {
  const endpoint = ('postMessage' in native ? native : globalThis) as unknown as Endpoint;
  let arrived: { message: unknown }[] | undefined = [];
  endpoint.addEventListener('message', ({ data }) => {
    const message =
      typeof data === 'string' && data[0] === MARK ? data.slice(1) : (data as Envelope | undefined)?.offthread;
    if (message !== undefined && arrived?.push({ message })) onArrival();
  });
  const isFirefoxPort = native instanceof MessagePort && navigator.userAgent.includes('Gecko/');
  const post = isFirefoxPort ? settledPost(native, !madeHere.has(native)) : endpoint.postMessage.bind(endpoint);
  endpoint.start?.();
  return {
    native,
    post: (message, transfers) =>
      post(typeof message === 'string' ? MARK + message : { offthread: message }, transfers),
    take: () => arrived?.shift(),
    isPeerGone: () => false,
    close() {
      arrived = undefined;
      if (native instanceof MessagePort) native.close();
    },
  };
}
