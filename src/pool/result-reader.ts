import { now } from '../platform/index.js';
import type { FinalStatus } from '../task/task.js';
import { holderOf } from '../transport/queue-writer.js';
import { LONGEST_FRAME_BYTES } from '../transport/ring.js';
import { SlicedValue, type Decoder } from '../wire/index.js';
import { CallState } from './call-state.js';
import type { Call } from './call.js';

/** How long one turn of the event loop spends on decoding, and how many bytes it reads between looks at the clock. */
const SLICE_MS = 3;
const STEP_BYTES = 16_384;

/** Whether the result is worth slicing. No link reuses the memory of so long a frame before it is released. */
export function isLarge(input: Decoder): boolean {
  return input.end - input.at > LONGEST_FRAME_BYTES;
}

interface Unsettled {
  readonly call: Call;
  status: FinalStatus;
  outcome: unknown;
}

/**
 * Decodes large results a slice at a time, so that the caller's event loop keeps turning. Later outcomes from the same
 * thread wait their turn here, so that tasks settle in the order in which that thread finished them.
 */
export class ResultReader {
  /** By the index of the thread. No list is empty. */
  readonly #queues = new Map<number, Unsettled[]>();
  /** A class's `decode` may poll a task, and must not restart the value that it is a part of. */
  #isDecoding = false;

  /** Returns false if the call can settle now. Otherwise `poll` will settle it. */
  defer(call: Call, status: FinalStatus, outcome: unknown): boolean {
    const queue = this.#queues.size > 0 ? this.#queues.get(holderOf(call)) : undefined;
    if (queue !== undefined) queue.push({ call, status, outcome });
    else if (outcome instanceof SlicedValue) this.#queues.set(holderOf(call), [{ call, status, outcome }]);
    else return false;
    return true;
  }

  /** Works for one slice, or until nothing is left if `isUrgent`. Says whether there was anything to do. */
  poll(isUrgent: boolean): boolean {
    if (this.#queues.size === 0 || this.#isDecoding) return false;
    const deadline = isUrgent ? Infinity : now() + SLICE_MS;
    // Settling runs the caller's code, which may poll again, so the first queue is looked up afresh each time.
    do {
      const [[threadIndex, queue]] = this.#queues;
      const [next] = queue;
      if (!this.#decode(next)) continue;
      queue.shift();
      // The other threads' results go first.
      this.#queues.delete(threadIndex);
      if (queue.length > 0) this.#queues.set(threadIndex, queue);
      if (next.call.state === CallState.Finishing) next.call.settle(next.status, next.outcome);
    } while (this.#queues.size > 0 && now() < deadline);
    return true;
  }

  /** Takes one step, and says whether the outcome is ready. */
  #decode(entry: Unsettled): boolean {
    const { call, outcome } = entry;
    if (!(outcome instanceof SlicedValue)) return true;
    this.#isDecoding = true;
    try {
      // Nobody will see the result of a call that was canceled. A generator's return value has a reader, but no task.
      const isWanted = call.extras?.stream !== undefined || (call.task !== undefined && call.task.state === undefined);
      if (isWanted && !outcome.read(STEP_BYTES)) return false;
      entry.outcome = isWanted ? outcome.value : undefined;
    } catch (error) {
      entry.status = 'faulted';
      entry.outcome = error;
    } finally {
      this.#isDecoding = false;
    }
    outcome.release();
    return true;
  }
}
