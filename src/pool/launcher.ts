import {
  hasSharedMemory,
  startThread,
  type NativeThread,
  type ThreadEnd,
  type ThreadOptions,
} from '../platform/index.js';
import type { Link } from '../transport/link.js';
import { createThreadLink, openLink } from '../transport/links.js';
import { threadIndexOf } from '../transport/thread-table.js';
import type { InitMessage } from '../wire/messages.js';

/** Starts what runs a pool's calls. The scheduler knows of it only its link, and how to end it. */
export interface Launcher {
  /** Whether it can claim calls from shared memory. If not, its link must be a `MessageLink`. */
  readonly sharesMemory: boolean;
  /** `onEnd` is called once, from the event loop. */
  launch(init: Omit<InitMessage, 'link'>, onEnd: (end: ThreadEnd) => void): { link: Link; thread: NativeThread };
}

export function threadLauncher(options: ThreadOptions): Launcher {
  return {
    sharesMemory: hasSharedMemory,
    launch(init, onEnd) {
      const [ours, theirs] = createThreadLink(threadIndexOf(init.identity));
      const link = openLink(ours);
      const message: InitMessage = { ...init, link: theirs };
      try {
        return { link, thread: startThread(options, message, [theirs.port], onEnd) };
      } catch (error) {
        link.close();
        throw error;
      }
    },
  };
}
