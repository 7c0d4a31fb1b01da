import { Group, Role, type SchedulerState } from '../transport/scheduler-state.js';

const SPIN_MS = 0.1;
/** The longest a call can wait behind a long one while the timed poller naps. */
const NAP_MS = 0.4;

/** What this thread shows in the scheduler state: whether it wants work, and which role it holds. See transport/README.md. */
export class IdleState {
  /** Whether recent calls took less time than waking another thread would. */
  isQuick = false;
  readonly #scheduler: SchedulerState;
  readonly #threadIndex: number;
  #group = 0;
  #isSpinner = false;
  #isPoller = false;
  /** Callers may have counted on this thread for calls that it is not going to run. */
  #owesWakeUp = false;
  #lastPosition = -1;

  constructor(scheduler: SchedulerState, threadIndex: number) {
    this.#scheduler = scheduler;
    this.#threadIndex = threadIndex;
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

  /** Returns the length of a nap, or 0 to sleep. `position` changes whenever calls have been flowing. */
  rest(position: number): number {
    this.#resignSpinner();
    const isFlowing = position !== this.#lastPosition;
    this.#lastPosition = position;
    if (isFlowing && this.#group === Group.Free && this.#scheduler.holder(Role.Spinner) !== 0) {
      this.#isPoller ||= this.#scheduler.take(Role.Poller, this.#threadIndex);
    } else this.#resignPoller();
    return this.#isPoller ? NAP_MS : 0;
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
