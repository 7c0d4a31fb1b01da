import { perThread } from '../platform/index.js';
import { getPump, type Source } from '../transport/pump.js';
import type { HandleState } from './state.js';

const PATIENCE_MS = 0.02;

/** This thread's waiters on one handle, in order. */
interface Line {
  readonly state: HandleState;
  seenVersion: number;
  first: Spot | undefined;
  last: Spot | undefined;
}

/** One waiter's spot in one line. */
export interface Spot {
  readonly line: Line;
  /** Tries to end the wait, and says whether it is over. */
  readonly attempt: () => boolean;
  previous: Spot | undefined;
  next: Spot | undefined;
}

export function getLobby(): Lobby {
  return (lobby ??= perThread('lobby', () => new Lobby()));
}
let lobby: Lobby | undefined;

/** Everything on this thread that waits for a handle, blocked or not. The pump polls it only while it is not empty. */
export class Lobby implements Source {
  readonly #lines = new Map<string, Line>();
  #seenDeaths = 0;

  /** Call with the handle latched, so that no signal falls between the waiter's last look and this. */
  enter(state: HandleState, attempt: () => boolean, atFront: boolean): Spot {
    let line = this.#lines.get(state.memory.id);
    if (line === undefined) {
      const pump = getPump();
      state.watch(pump.threadIndex);
      line = { state, seenVersion: state.version, first: undefined, last: undefined };
      if (this.#lines.set(state.memory.id, line).size === 1) pump.add(this);
    }
    const spot: Spot = { line, attempt, previous: undefined, next: undefined };
    if (atFront) spot.next = line.first;
    else spot.previous = line.last;
    link(line, spot.previous, spot);
    link(line, spot, spot.next);
    return spot;
  }

  /** The spot keeps its `next`, as `#serve` may be standing on it. */
  leave({ line, previous, next }: Spot): void {
    link(line, previous, next);
    if (line.first !== undefined) return;
    const pump = getPump();
    line.state.unwatch(pump.threadIndex);
    this.#lines.delete(line.state.memory.id);
    if (this.#lines.size === 0) pump.remove(this);
  }

  /** Lets this thread's waiters act on a signal at once, before the signaller goes on. */
  catchUp(state: HandleState): void {
    const line = this.#lines.size > 0 ? this.#lines.get(state.memory.id) : undefined;
    if (line !== undefined && line.seenVersion !== state.version) this.#serve(line);
  }

  poll(): boolean {
    // A dead thread may have held a mutex or a grant, or have signalled without announcing it.
    const { deaths } = getPump().table;
    const hasDeath = deaths !== this.#seenDeaths;
    this.#seenDeaths = deaths;
    let any = false;
    for (const line of this.#lines.values()) {
      if (hasDeath || line.seenVersion !== line.state.version) any = this.#serve(line) || any;
    }
    return any;
  }

  isAwaiting(): boolean {
    return true;
  }

  patience(): number {
    return PATIENCE_MS;
  }

  #serve(line: Line): boolean {
    line.seenVersion = line.state.version;
    let any = false;
    for (let spot = line.first; spot !== undefined; spot = spot.next) {
      if (spot.attempt()) any = true;
      else if (line.state.isSpent()) break;
    }
    return any;
  }
}

function link(line: Line, before: Spot | undefined, after: Spot | undefined): void {
  if (before) before.next = after;
  else line.first = after;
  if (after) after.previous = before;
  else line.last = before;
}
