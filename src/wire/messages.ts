/** Each frame belongs to one channel, and each end of a link has one listener for each channel that it uses. */
export const Channel = {
  Link: 0,
  Delivery: 1,
  Interned: 2,
  Call: 3,
  Thread: 4,
  Nested: 5,
  Routed: 6,
  Observer: 7,
} as const;

/** What a link carries: a type, an id, and a value or a list of items. A type divided by 32 is its channel. */
export const Frame = {
  // Channel.Link: these never leave the link. 0 and 1 are the ring's own, and 4 to 6 are in process/protocol.ts.
  /** The next frame has items, which come by port. */
  Items: 2,
  /** The start of the next frame's bytes. The reader wakes the writer once it has made room. */
  Piece: 3,

  // Channel.Delivery, with shared memory.
  /** To a thread: new queue segments, oldest first; with id 1, of the queue pinned to it. Items: their buffers. */
  Segment: 32,
  // Channel.Delivery, by message. The id is a call's.
  /** To a thread: a call for it to run. */
  Push: 33,
  Started: 34,
  /** The call has started and awaits something, and the thread has room for another. */
  Yielded: 35,
  /** The thread will not start the call. */
  Returned: 36,
  /** Calls to this call's target may be sent ahead; or no longer. */
  Quick: 37,
  Slow: 38,
  /** From the thread's exit hook: it has now reported every call that it started. */
  AllReported: 39,
  /** The id is 1 if the thread has run out of room since its last `Yielded`, and 0 once it has room again. */
  Full: 40,
  /** The thread has claimed the call, and loading its module or decoding its arguments may take long. */
  Preparing: 48,
  /** The id is 1 if calls have left timers or I/O on the thread, and 0 once they are gone. */
  OpenWork: 49,
  /** The id is 1 if the thread has nested calls that its owner's calls may not outlast, and 0 once they have ended. */
  Nesting: 50,

  // Channel.Interned, to a thread.
  /** Something that queued calls name by this id: a target, or a value that only a port can carry. */
  Intern: 64,
  Unintern: 65,

  // Channel.Call, to a thread. The id is the call's.
  /** The caller has claimed the call on the thread's behalf. Items: its segment's buffer and its number. */
  Assign: 96,
  /** The caller has given up on the call. Value: the reason. */
  Cancel: 97,
  /** A `Live` frame for a call that has not started, sent to every thread because any may claim it. */
  Ahead: 98,
  /** The call has ended: drop what was sent for it before it started. */
  Forget: 99,
  // Channel.Call, either way.
  /** Items: what the call moves to its thread, or back from one that exits before starting it. */
  Moved: 100,
  /** For one of the call's live arguments. */
  Live: 101,
  // Channel.Call, to the caller.
  Result: 102,
  Error: 103,
  /** The function gave in to a signal. Value: what it threw. */
  Canceled: 104,
  /** The function threw the reason of one of its signals. Value: which live argument that is. */
  CanceledBy: 105,
  /** The function returned a generator. The call ends when that does. */
  Stream: 106,
  /** The thread has claimed the call and needs what it moves. */
  Fetch: 107,
  /** Value: when the call started and ended. */
  Timing: 108,
  /** The call waits behind others on the thread, so it is not to blame if the thread dies. */
  Parked: 109,

  // Channel.Thread, from the owner.
  /** Take no more calls, finish those you have, tear down and exit. */
  Retire: 128,
  /** Comes before `Retire` if the thread is not to wait for canceled calls. */
  Dismiss: 129,
  /** Answered with the same frame, from the thread's event loop. */
  Probe: 130,
  /** Run the calls of the thread whose index is the id. Items: the link's end. */
  Serve: 131,
  /** That thread has ended. Value: the reason to cancel its calls with. */
  CallerGone: 132,
  /** The pool has been resized. The id is its new `threads`. */
  Resize: 150,
  // Channel.Thread, to the owner.
  Ready: 133,
  /** `setup` or `teardown` threw. Value: the error. */
  HookFailed: 134,
  /** The id is 1 for stdout and 2 for stderr. */
  Output: 135,
  /** Value: the text of a process warning. */
  Warning: 136,
  /** It has had no call for `idleTimeout`. */
  Idle: 137,
  /** It is close to `recycleAfter.calls`. The id is how many calls it takes at once from now on. */
  Slots: 151,
  /** It has reached `recycleAfter`, and takes no more calls. */
  Spent: 138,
  /** It is retiring, and only open generators keep it. */
  Draining: 139,
  /** It has finished its calls and is running `teardown`. */
  TearingDown: 140,
  /** From its exit hook. Value: the error that is ending the thread. */
  Uncaught: 141,
  /** From its exit hook. The id is the exit code. */
  Exiting: 142,
  /** `teardown` has ended, and the thread is finishing its I/O. The id is the milliseconds that this may take. */
  TornDown: 158,
  /** Value: the error of a task on the thread that nothing observed. */
  Unobserved: 159,

  // Channel.Nested, to the owner.
  /** The thread makes nested calls, and needs links to the other threads. */
  Join: 160,
  /** A link for nested calls, to give to a thread that lacks one. Items: that thread's end. */
  Offer: 161,
  /** A nested call found no free thread. */
  Grow: 162,
  /** The thread whose index is the id still runs a nested call that was canceled `grace` ago. */
  Overdue: 163,
  // Channel.Nested, from the owner. The id is another thread's index.
  /** The answer to the oldest `Offer`: that thread got the link, or with 0 none did. */
  Placed: 164,
  /** Items: the caller's end of a link to that thread. */
  Connect: 165,
  /** That thread runs nothing more. Value: the error for its calls. */
  Ending: 166,
  /** The same, once it has really ended. */
  Gone: 167,

  // Channel.Routed.
  /** Between a thread and its owner, on the way to some other thread. Items: the arguments of `sendRouted`. */
  Routed: 192,

  // Channel.Observer, either way.
  /** Like `Live`, for an observer, which outlives its call. */
  Observer: 224,
} as const;

export type FrameType = (typeof Frame)[keyof typeof Frame];

export function channelOf(type: FrameType): number {
  return type >> 5;
}

/** Whether the frame is the last that a thread sends about a call. */
export function isOutcome(type: FrameType): boolean {
  return type >= Frame.Result && type <= Frame.CanceledBy;
}

/** What a call invokes. */
export interface Target {
  /** Absent for an inline function. */
  readonly module?: string;
  /** The export's name, or the inline function's source. */
  readonly name: string;
  /** Run it over each item of a chunk. */
  readonly each?: boolean;
}

/** The most `threads`. Pool indexes from here up are those of long-running calls' own threads. */
export const MOST_THREADS = 512;

/** A pool's options as its threads need them. */
export interface ThreadSettings {
  /** `resize` changes it. */
  threads: number;
  readonly cores: number;
  readonly concurrency: number;
  readonly maxQueue: number;
  readonly grace: number;
  readonly idleTimeout: number;
  readonly setup: string | undefined;
  /** Encoded, as they were when the pool was made. */
  readonly setupArgs?: { readonly bytes: Uint8Array; readonly items: unknown[] | undefined } | undefined;
  readonly recycleCalls: number;
  readonly recycleHeapMb: number;
  /** 1, and 1 more for each pool whose thread it takes to get to this one. */
  readonly depth: number;
  /** Present if the thread is an actor system's. */
  readonly actors?: object;
  /** Whether the pool's threads are child processes. */
  readonly isProcess?: boolean;
}

/** One side of a link, in a form that can be posted to the thread that will use it. */
export interface LinkEnd {
  readonly port: object;
  readonly inbound: SharedArrayBuffer;
  readonly outbound: SharedArrayBuffer;
  /** The index of the thread at the other end. */
  readonly peer: number;
  /** False if that is a page's main thread. */
  readonly canPeerBlock: boolean;
  /** In a child process, which opens its link itself: that link, in place of all the above. */
  readonly opened?: object;
}

/** The first message that a thread gets. */
export interface InitMessage {
  readonly table: ArrayBufferLike;
  readonly identity: number;
  /** Which of the pool's threads it is, from 0. Its replacement has the same. */
  readonly poolIndex: number;
  readonly scheduler: ArrayBufferLike;
  readonly link: LinkEnd;
  readonly settings: ThreadSettings;
}
