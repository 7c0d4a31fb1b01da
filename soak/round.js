// One batch of calls on one pool: makes them, disturbs them, and judges how each ends.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { untilStarted } from './drawn.js';
import { KINDS, NAMES, needsEventLoop } from './kinds.js';
import { checkAnswer, checkCrash, hasSharedMemory, head, isGivenUp, issue, isThrown } from './ledger.js';
import { noteSettled, runsOf, sharedHead, violation, Word } from './ledger.js';

export const WORK = new URL('./work.js', import.meta.url);
const POISON = new URL('./poison.js', import.meta.url);
const PLAIN = {};

const countSettled = ({ succeeded, faulted, canceled }) => succeeded + faulted + canceled;

export class Round {
  reason = new Error('given up');
  /** The ticket and the draw of each call from drawn.js. */
  drawn = [];
  resizes = 0;
  #plan;
  #pairs;
  #stop;
  #mayBlock;
  #totals;
  #pending = 0;
  #wake;
  #isClosing = false;
  /** How many calls the pool should count, or NaN once a loop has made an unknown number. */
  #made = 0;
  #lastTask;
  /** For each canceled call, whether it had run by the time it was said to have stopped. */
  #stops = [];

  /** `world` lasts for the whole run, and `plan` comes from plan.js. */
  constructor(world, pool, plan) {
    ({ never: this.never, mutex: this.mutex, actors: this.actors, totals: this.#totals } = world);
    this.random = plan.random;
    this.work = pool.bind(WORK);
    this.poison = pool.bind(POISON);
    this.pool = pool;
    this.#plan = plan;
    this.#pairs = world.pairs;
    this.#mayBlock = hasSharedMemory && ![...new Set(plan.calls)].some(needsEventLoop);
  }

  async run() {
    const { calls, window, closeAt, closeTimeout } = this.#plan;
    const before = countSettled(this.pool.stats());
    head[Word.First] = head[Word.Next];
    let closed;
    for (let index = 0; index < calls.length && index < closeAt + 10; index++) {
      if (index === closeAt) closed = this.#close(closeTimeout);
      const ticket = this.#call(calls[index]);
      // It holds its slot until the close, so nothing may wait for the queue in between.
      if (calls[index] === 'drawnClose') {
        await untilStarted(ticket + 2, () => this.#pending === 0);
        continue;
      }
      if (this.#stop) await this.#stop.then(() => (this.#stop = undefined));
      if (this.random.oneIn(500)) await this.#disturb();
      if (this.#pending >= window) await this.#drainTo(window >> 1);
    }
    await this.#drainTo(0);
    await (closed ?? this.pool.idle());
    this.resize(this.#plan.options.threads);
    for (const [ticket, runs] of await Promise.all(this.#stops)) {
      if (runsOf(ticket) !== runs) violation(ticket, 'started after it had stopped');
    }
    for (const [ticket, { options, ending }] of this.drawn) if (runsOf(ticket) > 0) this.#pairs.add(options, ending);
    // A promise hides a second settling, but the pool counts each.
    const counted = countSettled(this.pool.stats()) - before;
    if (this.#made >= 0 && counted !== this.#made) violation(undefined, `${this.#made} calls settled ${counted} times`);
  }

  get capacity() {
    return this.pool.threads * this.pool.concurrency;
  }

  /** No further call is made until this promise has resolved. */
  stopUntil(promise) {
    this.#stop = promise;
  }

  /** Tickets for the calls that the last one will make. */
  reserve(count) {
    return Array.from({ length: count }, () => issue(0));
  }

  resize(threads) {
    if (this.#isClosing) return;
    this.resizes++;
    this.pool.resize(threads);
  }

  account(group = 'main') {
    return this.actors.Account.get(`${group} ${this.random.below(20)}`);
  }

  soon(action) {
    this.random.pick([(now) => now(), queueMicrotask, setImmediate, setTimeout])(action);
  }

  /** Judges the task when it settles, and resolves after that. */
  track(ticket, task, rules = PLAIN) {
    this.#pending++;
    this.#made += rules.isLoop ? NaN : rules.isActor ? 0 : 1;
    if (rules === PLAIN && task.waitSync) this.#lastTask = task;
    if (rules.mayCancel) this.#stops.push(task.stopped.then(() => [ticket, runsOf(ticket)]));
    return task.then(
      (value) => {
        checkAnswer(ticket, rules.read ? rules.read(value) : value);
        this.#settle(ticket, task, 'succeeded');
      },
      (error) => this.#settle(ticket, task, this.#judge(ticket, error, rules)),
    );
  }

  /** The round does not end before this promise has resolved. */
  hold(promise) {
    this.#pending++;
    void promise.then(() => --this.#pending === this.#wake?.at && this.#wake.resolve());
  }

  async #close(timeout) {
    this.#isClosing = true;
    const closed = this.pool.close({ timeout });
    // A call that waits for the close either ends in time, or is given up on.
    if (timeout < Infinity) await closed;
    sharedHead.store(Word.Closed, head[Word.Next]);
    await closed;
  }

  #call(name) {
    const ticket = issue(name === 'plain' ? 1 : NAMES.indexOf(name));
    KINDS[name](this, ticket);
    return ticket;
  }

  #judge(ticket, error, rules) {
    if (isThrown(ticket, error, rules)) return 'threw';
    if (isGivenUp(error, this.reason, rules)) return 'canceled';
    const { code } = rules.isLoop && error.errors ? error.errors[0] : error;
    if (code === 'ERR_CLOSED' && this.#isClosing) return 'closed';
    if (code === 'ERR_THREAD_CRASHED' && (rules.isActor || !this.#plan.isSafe)) {
      if (rules.mayBeLost && runsOf(ticket) === 0) return 'excepted';
      // Which of a loop's items were on the thread is not known here.
      if (!rules.isLoop) checkCrash(ticket, error);
    } else violation(ticket, `failed with ${error?.stack}`);
    return 'crashed';
  }

  #settle(ticket, task, outcome) {
    noteSettled(ticket);
    const { status } = task;
    if (status && (status === 'succeeded') !== (outcome === 'succeeded')) violation(ticket, `${outcome} as ${status}`);
    this.#totals[outcome]++;
    if (--this.#pending === this.#wake?.at) this.#wake.resolve();
  }

  async #drainTo(at) {
    if (this.#pending > at) await new Promise((resolve) => (this.#wake = { at, resolve }));
  }

  /** Does one of the things that a caller may do between calls. */
  async #disturb() {
    const task = this.#lastTask;
    switch (this.random.below(8)) {
      case 0:
        return this.#mayBlock ? task?.waitSync() : undefined;
      case 1:
        for (let polls = 0; polls < 1000 && task?.isCompleted === false;) polls++;
        return;
      case 2:
        return this.#isClosing ? undefined : this.#pause();
      default:
        return nextTurn();
    }
  }

  async #pause() {
    this.pool.pause();
    const ticket = this.#call('plain');
    await (this.random.oneIn(4) ? sleep(1) : nextTurn());
    if (runsOf(ticket) > 0) violation(ticket, 'started while the pool was paused');
    this.pool.resume();
  }
}
