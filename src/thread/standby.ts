import { Group, Role, type Roster } from '../transport/roster.js';

const SPIN_MS = 0.1;
/** The longest a call can wait behind a long one while the backstop idles. */
const NAP_MS = 0.4;

/** This thread's marks on the roster: whether it wants work, and which role it holds. See transport/README.md. */
export class Standby {
  /** Whether recent calls took less time than waking another thread would. */
  isQuick = false;
  readonly #roster: Roster;
  readonly #place: number;
  #group = 0;
  #isSpinner = false;
  #isBackstop = false;
  /** Callers may have counted on this thread for calls that it is not going to run. */
  #owesBaton = false;
  #lastPosition = -1;

  constructor(roster: Roster, place: number) {
    this.#roster = roster;
    this.#place = place;
  }

  /** Joins `group`, or none with 0. If it returns true, the thread must look for calls again before it sleeps. */
  enlist(group: number): boolean {
    if (group === this.#group && (group === 0 || this.#roster.has(group, this.#place))) return false;
    if (group !== this.#group) this.withdraw();
    if (group !== Group.Free) {
      this.#resignSpinner();
      if (this.takeBaton()) this.#roster.wakeOne(true);
    }
    this.#group = group;
    if (group !== 0) this.#roster.enter(group, this.#place);
    return group !== 0;
  }

  /** Comes before every claim, so that no caller counts on a thread that is already busy. */
  withdraw(): void {
    if (this.#isSpinner && !this.isQuick) this.#resignSpinner();
    if (this.#group === 0) return;
    this.#roster.leave(this.#group, this.#place);
    this.#owesBaton ||= this.#group === Group.Free;
    this.#group = 0;
    this.#resignBackstop();
  }

  /** If it returns true, the thread must offer any call still queued to another. */
  takeBaton(): boolean {
    const owed = this.#owesBaton;
    this.#owesBaton = false;
    return owed;
  }

  /** Only one free thread spins. One that waits for its caller or for nested calls may too. */
  patience(): number {
    if (this.#group !== Group.Free) return SPIN_MS;
    this.#isSpinner ||= !this.#isBackstop && this.#roster.take(Role.Spinner, this.#place);
    return this.#isSpinner ? SPIN_MS : 0;
  }

  /** Returns the length of a nap, or 0 to sleep. `position` changes whenever calls have been flowing. */
  rest(position: number): number {
    this.#resignSpinner();
    const isFlowing = position !== this.#lastPosition;
    this.#lastPosition = position;
    if (isFlowing && this.#group === Group.Free && this.#roster.holder(Role.Spinner) !== 0) {
      this.#isBackstop ||= this.#roster.take(Role.Backstop, this.#place);
    } else this.#resignBackstop();
    return this.#isBackstop ? NAP_MS : 0;
  }

  #resignSpinner(): void {
    if (!this.#isSpinner) return;
    this.#roster.resign(Role.Spinner, this.#place);
    this.#isSpinner = false;
  }

  #resignBackstop(): void {
    if (!this.#isBackstop) return;
    this.#roster.resign(Role.Backstop, this.#place);
    this.#isBackstop = false;
  }
}
