// Real threads in lock step: only the one that holds the baton runs, so a seed decides the whole interleaving.
// Everything here but the baton is therefore read and written without atomics.

export const SLOTS = 6;
export const CELLS = 128;

export const Status = { Free: 0, Runnable: 1, Blocked: 2, Idle: 3, Ended: 4 };

const MOST_STEPS = 2_000_000;
const MOST_IDLE_MS = 2000;
/** A sleep this short may end while a preempted thread has yet to resume. */
const SHORT_SLEEP_MS = 1;

const RUN_FIELDS = ['random', 'steps', 'clock', 'idleMs', 'patienceMs', 'isOver', 'isArmed', 'deaths', 'failureBytes'];
const THREAD_FIELDS = ['status', 'deadline', 'notBefore', 'waitsOn', 'listensOn', 'wasNotified', 'killAt', 'exitCode'];

export function createMemory() {
  return {
    batons: new Int32Array(new SharedArrayBuffer(4 * SLOTS)),
    fields: new Float64Array(new SharedArrayBuffer(8 * (RUN_FIELDS.length + SLOTS * THREAD_FIELDS.length))),
    cells: new Int32Array(new SharedArrayBuffer(4 * CELLS)),
    failure: new Uint8Array(new SharedArrayBuffer(4096)),
  };
}

/** A class whose named properties are consecutive elements of a typed array. */
function recordOf(names) {
  class Record {
    constructor(array, start) {
      this.array = array;
      this.start = start;
    }
  }
  names.forEach((name, index) => {
    Object.defineProperty(Record.prototype, name, {
      get() {
        return this.array[this.start + index];
      },
      set(value) {
        this.array[this.start + index] = value;
      },
    });
  });
  return Record;
}

const RunRecord = recordOf(RUN_FIELDS);
const ThreadRecord = recordOf(THREAD_FIELDS);

/** One real thread's view of the schedule. */
export class Scheduler {
  constructor(memory, slot) {
    this.memory = memory;
    this.slot = slot;
    this.run = new RunRecord(memory.fields, 0);
    this.threads = Array.from(
      { length: SLOTS },
      (_, index) => new ThreadRecord(memory.fields, RUN_FIELDS.length + index * THREAD_FIELDS.length),
    );
    this.me = this.threads[slot];
  }

  begin(seed) {
    this.memory.fields.fill(0);
    this.memory.cells.fill(0);
    this.run.random = Math.imul(seed, 0x2545f491);
    this.me.status = Status.Runnable;
  }

  /** Mulberry32. */
  random() {
    let bits = (this.run.random = (this.run.random + 0x6d2b79f5) | 0);
    bits = Math.imul(bits ^ (bits >>> 15), bits | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return ((bits ^ (bits >>> 14)) >>> 0) / 2 ** 32;
  }

  countStep() {
    if (++this.run.steps > MOST_STEPS) this.fail('livelock: the threads keep running and get nowhere');
  }

  /** Keeps this thread off its core for anything from one step to thousands. */
  preempt() {
    this.me.notBefore = this.run.steps + 2 ** (13 * this.random());
    this.#switch();
  }

  /** Gives up the core until woken, or until the clock reaches `deadline`. */
  park(status, deadline) {
    this.me.status = status;
    this.me.deadline = deadline;
    this.#switch();
  }

  wake(thread, from) {
    if (thread.status === from) thread.status = Status.Runnable;
  }

  /** This thread has ended: its parent hears of it, and the baton goes on. */
  retire() {
    this.me.status = Status.Ended;
    this.wake(this.threads[0], Status.Idle);
    this.#handTo(this.#choose());
  }

  /** For the first thread: ends the run, and lets every other thread unwind. Returns the failure, if any. */
  finish() {
    this.run.isOver = 1;
    this.threads.forEach(({ status }, slot) => {
      if (slot === 0 || status === Status.Free || status === Status.Ended) return;
      this.#handTo(slot);
      this.awaitBaton();
    });
    return new TextDecoder().decode(this.memory.failure.slice(0, this.run.failureBytes)) || undefined;
  }

  fail(message) {
    if (this.run.isOver) return;
    this.run.isOver = 1;
    const bytes = new TextEncoder().encode(message).subarray(0, this.memory.failure.length);
    this.memory.failure.set(bytes);
    this.run.failureBytes = bytes.length;
  }

  awaitBaton() {
    while (Atomics.exchange(this.memory.batons, this.slot, 0) === 0) Atomics.wait(this.memory.batons, this.slot, 0);
  }

  #handTo(slot) {
    Atomics.store(this.memory.batons, slot, 1);
    Atomics.notify(this.memory.batons, slot);
  }

  #switch() {
    const next = this.#choose();
    if (next === this.slot) return;
    this.#handTo(next);
    this.awaitBaton();
  }

  #choose() {
    const { run, threads } = this;
    while (!run.isOver) {
      let due = Infinity;
      for (const thread of threads) {
        if (thread.status !== Status.Blocked && thread.status !== Status.Idle) continue;
        if (thread.deadline <= run.clock) thread.status = Status.Runnable;
        else due = Math.min(due, thread.deadline);
      }
      const runnable = threads.filter(({ status }) => status === Status.Runnable);
      const rested = runnable.filter(({ notBefore }) => notBefore <= run.steps);
      if (rested.length > 0) return threads.indexOf(rested[Math.floor(this.random() * rested.length)]);
      if (runnable.length === 0) this.#idleUntil(due);
      else if (due - run.clock < SHORT_SLEEP_MS && this.random() < 0.5) run.clock = due;
      else return threads.indexOf(runnable.reduce((a, b) => (a.notBefore < b.notBefore ? a : b)));
    }
    return 0;
  }

  /** A lost wake-up shows here, even if one of the library's slow timers would have made up for it. */
  #idleUntil(due) {
    const { run } = this;
    const idleMs = due - run.clock;
    run.idleMs += idleMs;
    if (idleMs <= run.patienceMs && run.idleMs <= MOST_IDLE_MS) run.clock = due;
    else this.fail(`stall: every thread sleeps, for ${idleMs.toFixed(1)} ms, though there is work to do`);
  }
}
