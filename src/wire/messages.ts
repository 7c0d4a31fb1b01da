/** What a link carries. A frame has one of these types, an id, and a value or a list of items. */
export const Frame = {
  // Caller to thread.
  /** New queue segments, oldest first. Items: their buffers. */
  Segment: 2,
  /** Something queued calls refer to by this id: a target, or a value only a port can carry. */
  Interned: 3,
  Unintern: 4,
  /** What the call moves to its thread, or back from one that exits before starting it. Items: the moved things. */
  Moved: 5,
  /** The caller claimed this call on the thread's behalf. Items: its segment's buffer, its number, any parcel. */
  Assign: 6,
  /** The caller gave up on the call. Value: the reason. */
  Cancel: 7,
  /** A `Live` frame for a call that has not started, sent to every thread because any may claim it. */
  Ahead: 8,
  /** The call has ended: drop what was sent ahead for it. */
  Forget: 9,

  // Either way.
  /** For one of the call's live arguments. */
  Live: 10,
  /** Between a thread and its owner, for some thread to read. Items: the arguments of `mail`. */
  Routed: 41,

  // Thread to caller.
  Result: 11,
  Error: 12,
  /** The function gave in to a signal. Value: what it threw. */
  Canceled: 13,
  /** The function threw the reason of one of its signals. Value: which live argument that is. */
  CanceledBy: 14,
  /** The function returned a generator. The call ends when that does. */
  Stream: 15,
  /** The thread has claimed the call and needs its parcel. */
  Fetch: 16,
  /** Value: when the call started and ended. */
  Timing: 17,
  /** The call waits behind others on the thread, so it is not to blame if the thread dies. */
  Parked: 40,

  // Owner to thread.
  /** Finish what you have, tear down and exit. */
  Retire: 18,
  /** Answered with the same frame, from the event loop. */
  Probe: 19,
  /** A link to the thread whose place is the id. Items: the end, and whether this side is the caller. */
  Connect: 20,
  /** That thread runs nothing more. Value: the error for its calls. */
  Ending: 21,
  /** The same, once it has really ended. */
  Gone: 22,

  // Thread to owner.
  Ready: 23,
  /** `setup` or `teardown` threw. Value: the error. */
  HookFailed: 24,
  /** The id is 1 for stdout and 2 for stderr. */
  Output: 25,
  Idle: 26,
  /** It has reached `recycleAfter`. */
  Spent: 27,
  /** It has finished its calls and is tearing down. */
  Leaving: 28,
  /** From its exit hook. Value: the error that is ending the thread. */
  Uncaught: 29,
  /** From its exit hook. The id is the exit code. */
  Exiting: 30,
  /** It makes nested calls, and needs links to the other threads. */
  Join: 31,
  /** A nested call found no free thread. */
  Grow: 32,
  /** The thread whose place is the id still runs a nested call that was canceled `grace` ago. */
  Overdue: 33,
  /** To a thread: leave without waiting for canceled calls. */
  Dismiss: 50,
  /** To the owner: a link for nested calls, to give to a thread that lacks one. Items: the thread's end. */
  Offer: 34,
  /** The answer: the id is the place of the thread that got it, or 0. */
  Placed: 35,

  // Within a `PieceLink`.
  /** The next frame has items, which come by port. */
  Items: 51,
  /** The start of the next frame's bytes. The reader rings once it has made room. */
  Piece: 52,

  // Between a courier and an inbox, where there is no shared memory.
  /** A call, for this thread. */
  CallMessage: 53,
  Started: 54,
  /** The call has started and awaits something, and the thread has room for another. */
  Yielded: 55,
  /** The thread will not start the call. */
  Returned: 56,
  /** Calls to the target with this id may be sent ahead; or no longer. */
  Quick: 57,
  Slow: 58,
} as const;

export type FrameType = (typeof Frame)[keyof typeof Frame];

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

/** A pool's options as its threads need them. */
export interface ThreadSettings {
  readonly threads: number;
  readonly cores: number;
  readonly concurrency: number;
  readonly maxQueue: number;
  readonly grace: number;
  readonly idleTimeout: number;
  readonly setup: string | undefined;
  readonly recycleCalls: number;
  readonly recycleHeapMb: number;
  /** 1, and 1 more for each pool whose thread it takes to get to this one. */
  readonly depth: number;
  /** Present if the thread is an actor system's. */
  readonly actors?: object;
}

/** One side of a link, in a form that can be posted to the thread that will use it. */
export interface LinkEnd {
  readonly port: object;
  readonly inbound: SharedArrayBuffer;
  readonly outbound: SharedArrayBuffer;
  /** The place of the thread at the other end. */
  readonly peer: number;
  /** False if that is a page's main thread. */
  readonly canPeerBlock: boolean;
}

/** The first message that a thread gets. */
export interface InitMessage {
  readonly table: ArrayBufferLike;
  readonly identity: number;
  readonly scheduler: ArrayBufferLike;
  readonly link: LinkEnd;
  readonly settings: ThreadSettings;
}
