import { hasSharedMemory, now } from '../platform/index.js';
import { getPump } from '../transport/pump.js';
import { Group, type SchedulerState } from '../transport/scheduler-state.js';
import type { ThreadSettings } from '../wire/messages.js';

/** How long a thread with nothing else to do gets to wake up, or to start. */
const WAKE_MS = 4;
const START_MS = 200;

/**
 * A thread with an open generator or calls in flight has room for another call, but that one would then compete with
 * them. So it leaves the queue to the other threads for a moment, in case one of them has nothing to do.
 */
export class ClaimBackoff {
  isSharing = false;
  readonly #pump = getPump();
  readonly #scheduler: SchedulerState;
  readonly #settings: ThreadSettings;
  /** When it first held back, or 0. Once it has waited in vain, it does not again until `renew`. */
  #since = 0;
  #willLook = false;

  constructor(scheduler: SchedulerState, settings: ThreadSettings) {
    this.#scheduler = scheduler;
    this.#settings = settings;
  }

  setSharing(isSharing: boolean): void {
    if (isSharing === this.isSharing || this.#settings.threads === 1 || !hasSharedMemory) return;
    this.isSharing = isSharing;
    if (isSharing) this.#scheduler.enter(Group.Sharing, this.#pump.threadIndex);
    else this.#scheduler.leave(Group.Sharing, this.#pump.threadIndex);
  }

  renew(): void {
    this.#since = 0;
  }

  /** Whether to leave a queued call alone for now. If so, the pump is woken for another look. */
  holdsBack(): boolean {
    if (this.#since === -Infinity || this.#scheduler.count(Group.Sharing) >= this.#settings.threads) return false;
    const time = now();
    this.#since ||= time;
    if (time - this.#since > (this.#scheduler.count(Group.Starting) > 0 ? START_MS : WAKE_MS)) {
      this.#since = -Infinity;
      return false;
    }
    if (!this.#willLook) this.#pump.timers.start(1, this.#look);
    return (this.#willLook = true);
  }

  readonly #look = (): void => {
    this.#willLook = false;
    this.#pump.wake();
  };
}
