// What a pool's owner and its child processes agree on, beyond the frames of any link. See README.md.
import type { Script } from '../platform/bundle.js';
import type { FrameType, ThreadSettings } from '../wire/messages.js';

/** The child's file descriptors. Each pipe goes one way, as Windows lets only one operation block on a pipe. */
export const Fd = {
  FromOwner: 3,
  ToOwner: 4,
  /** Nothing is written to it. It closes when the owner has ended. */
  Lifeline: 5,
} as const;

/** More frames of `Channel.Link`. */
export const ProcessFrame = {
  /** The first that a child gets. Value: a `ProcessInit`. */
  Init: 4 as FrameType,
  /** The owner is exiting. The id is how many milliseconds the child has for its I/O. It answers with the same frame. */
  Leave: 5 as FrameType,
  /** To the owner. Value: files that the child has loaded, for `node --watch`. */
  Loaded: 6 as FrameType,
} as const;

export interface ProcessInit {
  readonly settings: ThreadSettings;
  readonly poolIndex: number;
  /** The child's row in the owner's thread table. */
  readonly threadIndex: number;
  /** Where the program's packages are looked for. */
  readonly program: string;
  /** The file of the `worker` option. */
  readonly entry: string | undefined;
  /** In a bundle, what the child's own threads start from. */
  readonly threadEntry: Script | undefined;
}

/** Whether a pipe can be read without blocking and without the event loop. Tests turn it off to do as Windows does. */
export const canReadPipesNow: boolean = process.platform !== 'win32' && process.env.OFFTHREAD_TRANSPORT !== 'relay';
