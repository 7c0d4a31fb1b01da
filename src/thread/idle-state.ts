import { now } from '../platform/index.js';
import type { CallSource } from '../transport/queue-reader.js';
import { Group, Role, type SchedulerState } from '../transport/scheduler-state.js';

const SPIN_MS = 0.1;
/** The longest a call can wait behind a long one while the timed poller naps. */
const NAP_MS = 0.4;
/** About what it costs to wake a thread. A call that takes less is quick. */
const QUICK_MS = 0.02;
/** With less work than this in the queue, a second thread would spend longer waking than it would save. */
const WORTH_A_CORE_MS = 0.3;
const LONGEST_LOOKAHEAD = 512;

/** What this thread shows in the scheduler state: whether it wants work, and which role it holds. See transport/README.md. */
export class IdleState {
  /** How long each of this thread's latest calls took. */
  callMs = Infinity;
  readonly #scheduler: SchedulerState;
  readonly #threadIndex: number;
  readonly #cores: number;
  #group = 0;
  #isSpinner = false;
  #isPoller = false;
  #isNapping = false;
  /** Where the pinned queue stood at the last rest that followed a pinned call, and when that was. */
  #pinnedPosition = 0;
  #pinnedAt = -Infinity;
  /** Callers may have counted on this thread for calls that it is not going to run. */
  #owesWakeUp = false;
  #lastPosition = -1;
  /** Where the queue stood when this thread last left a call to the spinner, and since when. */
  #leftPosition = -1;
  #leftAt = 0;

  constructor(scheduler: SchedulerState, threadIndex: number, cores: number) {
    this.#scheduler = scheduler;
    this.#threadIndex = threadIndex;
    this.#cores = cores;
  }

  get isQuick(): boolean {
    return this.callMs < QUICK_MS;
  }

  /**
   * Whether to leave the call that `queue` has found to the spinner. Where this thread would take the caller's core, a
   * few quick calls finish sooner without it. The timed poller looks again, in case the spinner is held up.
   */
  leavesToSpinner(queue: CallSource): boolean {
    const scheduler = this.#scheduler;
    if (this.#isSpinner || !this.isQuick) return false;
    if (scheduler.holder(Role.Spinner) === 0 || scheduler.holder(Role.Poller) === 0) return false;
    const running = scheduler.threads - scheduler.count(Group.Free) + Number(this.#group === Group.Free);
    if (Math.max(running, 2) < this.#cores) return false;
    if (queue.hasAtLeast(Math.min(WORTH_A_CORE_MS / this.callMs, LONGEST_LOOKAHEAD) | 0)) return false;
    if (queue.position !== this.#leftPosition) {
      this.#leftPosition = queue.position;
      this.#leftAt = now();
    } else if (now() - this.#leftAt > NAP_MS / 2) {
      // The spinner is caught in a long call. This thread takes the next call too, unless another does first.
      this.#leftPosition++;
      return false;
    }
    this.advertise(Group.Free);
    return true;
  }

  /** Says how the thread is available by joining `group`, or with 0 that it is not. If it returns true, the thread must look for calls again before it sleeps. */
  advertise(group: number): boolean {
    if (group === this.#group && (group === 0 || this.#scheduler.has(group, this.#threadIndex))) return false;
    if (group !== this.#group) this.withdraw();
    if (group !== Group.Free) {
      this.#resignSpinner();
      if (this.takeWakeUpDuty()) this.#scheduler.wakeOne(true);
    }
    this.#group = group;
    if (group !== 0) this.#scheduler.enter(group, this.#threadIndex);
    return group !== 0;
  }

  /** Comes before every claim, so that no caller counts on a thread that is already busy. */
  withdraw(): void {
    if (this.#isSpinner && !this.isQuick) this.#resignSpinner();
    if (this.#group === 0) return;
    this.#scheduler.leave(this.#group, this.#threadIndex);
    this.#owesWakeUp ||= this.#group === Group.Free;
    this.#group = 0;
    this.#resignPoller();
  }

  /** Wake-ups are chained: if this returns true, the thread must wake another for any call that is still queued. */
  takeWakeUpDuty(): boolean {
    const owed = this.#owesWakeUp;
    this.#owesWakeUp = false;
    return owed;
  }

  /** Only one free thread spins. One that waits for its caller or for nested calls may too. */
  spinBudgetMs(): number {
    if (this.#group !== Group.Free) return SPIN_MS;
    this.#isSpinner ||= !this.#isPoller && this.#scheduler.take(Role.Spinner, this.#threadIndex);
    return this.#isSpinner ? SPIN_MS : 0;
  }

  /** Returns the length of a nap, or 0 to sleep. Each position moves on as calls flow: in all queues, and the pinned one. */
  rest(position: number, pinnedPosition: number): number {
    this.#resignSpinner();
    const isFlowing = position !== this.#lastPosition;
    this.#lastPosition = position;
    if (isFlowing && this.#group === Group.Free && this.#scheduler.holder(Role.Spinner) !== 0) {
      this.#isPoller ||= this.#scheduler.take(Role.Poller, this.#threadIndex);
    } else this.#resignPoller();
    this.#setNapping(this.#expectsPinned(pinnedPosition) && this.#group === Group.Free);
    return this.#isPoller || this.#isNapping ? NAP_MS : 0;
  }

  /** Whether the pinned calls since the last rest have come less than a nap apart. */
  #expectsPinned(position: number): boolean {
    const calls = position - this.#pinnedPosition;
    if (calls === 0) return false;
    const since = this.#pinnedAt;
    this.#pinnedPosition = position;
    this.#pinnedAt = now();
    return this.#pinnedAt - since < calls * NAP_MS;
  }

  #setNapping(isNapping: boolean): void {
    if (isNapping === this.#isNapping) return;
    this.#isNapping = isNapping;
    if (isNapping) this.#scheduler.enter(Group.Napping, this.#threadIndex);
    else this.#scheduler.leave(Group.Napping, this.#threadIndex);
  }

  #resignSpinner(): void {
    if (!this.#isSpinner) return;
    this.#scheduler.resign(Role.Spinner, this.#threadIndex);
    this.#isSpinner = false;
  }

  #resignPoller(): void {
    if (!this.#isPoller) return;
    this.#scheduler.resign(Role.Poller, this.#threadIndex);
    this.#isPoller = false;
  }
}
