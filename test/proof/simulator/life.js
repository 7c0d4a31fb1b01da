import { setImmediate as realTurn } from 'node:timers/promises';
import { Status } from './scheduler.js';

/** Thrown by every operation of a dead thread, so that none of its `catch` or `finally` blocks has any effect. */
const DEAD = new Error('This simulated thread is dead.');

const WRITES = ['store', 'add', 'sub', 'and', 'or', 'xor', 'exchange', 'compareExchange'];
/** Loads this soon after a write are preempted as readily as writes; those of a spin loop far less. */
const LOADS_AFTER_WRITE = 4;
const LEAST_PREEMPTION = 0.003;

/** Buffers cannot be compared across threads. Only the board and the cells are notified, and their lengths differ. */
const addressOf = (array, index) => array.length * 2 ** 24 + index;

/** One simulated thread from its start to its death: its atomics, its clock and its event loop. */
export class Life {
  isDead = false;
  keepsAlive = false;
  /** Closed at death, as a real thread's are. */
  ports = [];
  /** What to call when the thread in a slot has ended. */
  children = new Map();
  #scheduler;
  #plan;
  #isVictim;
  #writes = 0;
  #loadsSinceWrite = 0;
  #visits = new Map();
  #turns = [];
  #timers = new Set();
  #onNotified;

  /** `birth` counts the threads started before this one. */
  constructor(scheduler, plan, birth) {
    this.#scheduler = scheduler;
    this.#plan = plan;
    this.#isVictim = birth === plan.victim;
  }

  atomics = {
    ...Object.fromEntries(WRITES.map((name) => [name, (...args) => (this.beforeWrite(), Atomics[name](...args))])),
    load: (array, index) => (this.#beforeLoad(addressOf(array, index)), Atomics.load(array, index)),
    wait: (array, index, value, timeoutMs = Infinity) => {
      this.beforeWrite();
      if (array[index] !== value) return 'not-equal';
      const { me, run } = this.#scheduler;
      me.waitsOn = addressOf(array, index);
      this.#park(Status.Blocked, run.clock + Math.max(0, timeoutMs));
      const outcome = me.waitsOn === 0 ? 'ok' : 'timed-out';
      me.waitsOn = 0;
      return outcome;
    },
    waitAsync: (array, index, value) => {
      this.beforeWrite();
      if (array[index] !== value) return { async: false, value: 'not-equal' };
      if (this.#onNotified) this.fail(new Error('The simulator allows a thread one waitAsync at a time.'));
      this.#scheduler.me.listensOn = addressOf(array, index);
      return { async: true, value: new Promise((resolve) => (this.#onNotified = resolve)) };
    },
    notify: (array, index) => {
      this.beforeWrite();
      for (const thread of this.#scheduler.threads) {
        if (thread.waitsOn === addressOf(array, index)) {
          thread.waitsOn = 0;
          this.#scheduler.wake(thread, Status.Blocked);
        }
        if (thread.listensOn === addressOf(array, index)) {
          thread.listensOn = 0;
          thread.wasNotified = 1;
          this.#scheduler.wake(thread, Status.Idle);
        }
      }
    },
  };

  /** Comes before anything that another thread could notice. To die before a load is to die before the next write. */
  beforeWrite() {
    this.#step(this.#plan.preemption);
    this.#loadsSinceWrite = 0;
    const { run } = this.#scheduler;
    if (!this.#isVictim || !run.isArmed || ++this.#writes !== this.#plan.dieAt) return;
    run.deaths++;
    this.exit(1);
  }

  now() {
    this.#checkPulse();
    this.#scheduler.countStep();
    return (this.#scheduler.run.clock += this.#plan.tickMs);
  }

  nextTurn(fn) {
    this.#turns.push(fn);
  }

  startTimer(fn, ms) {
    const timer = { fn, due: this.#scheduler.run.clock + Math.max(ms, 1) };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  exit(code) {
    if (!this.isDead) this.#scheduler.me.exitCode = code;
    this.isDead = true;
    throw DEAD;
  }

  fail(error) {
    if (!this.isDead && error !== DEAD) this.#scheduler.fail(String(error?.stack ?? error));
  }

  /** Runs `start`, then the event loop, until the thread dies or the run is over. */
  async live(start) {
    for (let task = start; !this.isDead; task = () => this.#nextTask()()) {
      try {
        task();
      } catch (error) {
        this.fail(error);
      }
      // Microtasks and ticks are the real ones.
      await realTurn();
    }
    if (!this.#scheduler.run.isOver) this.#scheduler.preempt();
    for (const port of this.ports) port.close();
    await realTurn();
    await realTurn();
  }

  #nextTask() {
    const scheduler = this.#scheduler;
    for (;;) {
      this.#step(LEAST_PREEMPTION);
      const event = this.#turns.length > 0 && scheduler.random() < 0.5 ? undefined : this.#takeEvent();
      const task = event ?? this.#turns.shift();
      if (task) return task;
      if (scheduler.slot === 0 && !this.keepsAlive) scheduler.fail('exit: nothing keeps the process alive');
      this.#park(Status.Idle, Math.min(...[...this.#timers].map(({ due }) => due)));
    }
  }

  #takeEvent() {
    const { me, run, threads } = this.#scheduler;
    if (me.wasNotified) {
      const resolve = this.#onNotified;
      me.wasNotified = 0;
      this.#onNotified = undefined;
      return () => resolve('ok');
    }
    for (const [slot, onEnd] of this.children) {
      if (threads[slot].status !== Status.Ended) continue;
      this.children.delete(slot);
      return () => onEnd({ exitCode: threads[slot].exitCode });
    }
    const timer = [...this.#timers].find(({ due }) => due <= run.clock);
    this.#timers.delete(timer);
    return timer?.fn;
  }

  #beforeLoad(address) {
    const visits = (this.#visits.get(address) ?? 0) + 1;
    this.#visits.set(address, visits);
    const { preemption } = this.#plan;
    const isFresh = this.#loadsSinceWrite++ < LOADS_AFTER_WRITE;
    this.#step(isFresh ? preemption / 2 : Math.max(preemption / visits, LEAST_PREEMPTION));
  }

  #step(preemption) {
    this.#checkPulse();
    this.#scheduler.countStep();
    if (this.#scheduler.random() < preemption) this.#scheduler.preempt();
    this.#checkPulse();
  }

  #park(status, deadline) {
    const { me } = this.#scheduler;
    if (me.killAt === 0) this.#scheduler.park(status, deadline);
    if (me.killAt !== 0) this.exit(1);
    this.#checkPulse();
  }

  #checkPulse() {
    const { me, run } = this.#scheduler;
    if (this.isDead || run.isOver || (me.killAt !== 0 && run.steps >= me.killAt)) this.exit(1);
  }
}
