import { perThread } from '../platform/index.js';
import type { Call } from './call.js';
import type { Caller } from './caller.js';

/** `onCall` hears of each call that this thread queues. Actors set it, to follow a deadlock through a pool. */
export const callObserver = /* @__PURE__ */ perThread<{ onCall?(call: Call, caller: Caller): void }>(
  'callObserver',
  () => ({}),
);
