// What passes between a `Caller` and its `QueueClient`. It is all plain data, as the two may be on different threads.
import type { CallRequest, NewJob } from './caller-store.js';

export interface TrackedCall {
  readonly id: string;
  /** Until Redis has confirmed it. An attached call never has one. */
  job: NewJob | undefined;
  /** A `sent` call may be stored, so it can no longer be taken back without asking Redis. */
  stage: 'unsent' | 'sent' | 'stored';
  readonly isAttached: boolean;
  /** The latest one. It is kept, as it may have to be sent again. */
  request: CallRequest | undefined;
  /** When to ask Redis about the call next, by the `now()` of the client's thread. */
  lookUpAt: number;
}

/** `update` and `outcome` come with a record, and `lost` and `unreachable` with a message. The last four end a call. */
export type CallEvent = 'stored' | 'running' | 'update' | 'outcome' | 'canceled' | 'lost' | 'unreachable';

export function endsCall(event: CallEvent): boolean {
  return event !== 'stored' && event !== 'running' && event !== 'update';
}

export type CallListener = (event: CallEvent, id: string, text: string) => void;

/** Takes calls to Redis, and reports what becomes of each to a `CallListener`. */
export interface CallTracker {
  add(call: TrackedCall): void;
  request(request: CallRequest): void;
  /** Resolves once Redis has every call and request so far, or they have failed. */
  flush(): Promise<void>;
  /** Forgets the calls, which stay in Redis. */
  close(): void;
}
