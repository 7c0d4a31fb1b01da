// The functions that the soak calls. Each takes its ticket first, and enters it in the ledger before all else.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { AsyncLocal, registerClass, ThreadPool, transfer } from 'offthread';
import { makeDrawnCall } from './drawn.js';
import { heapAfterCollection } from './gauges.js';
import { answer, begin, checkAnswer, checkCrash, head, isGivenUp, isThrown, violation, Word } from './ledger.js';

export { end } from './drawn.js';
export const local = new AsyncLocal('soak');
export const heap = heapAfterCollection;

export class Money {
  #amount;
  constructor(amount) {
    this.#amount = amount;
  }
  get amount() {
    return this.#amount;
  }
}
registerClass(Money, { encode: (money) => money.amount, decode: (amount) => new Money(amount) });

const blockFor = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

export const plain = (ticket) => begin(ticket);
export const echo = (ticket, value) => ({ answer: begin(ticket), value });
export const move = (ticket, buffer) => transfer({ answer: begin(ticket), buffer }, [buffer]);
export const store = (ticket, shared) => (shared[0] = begin(ticket));
export const context = (ticket) => ({ answer: begin(ticket), value: local.value });

export function fail(ticket) {
  throw Object.assign(new RangeError('on purpose'), { answer: begin(ticket) });
}

export async function later(ticket, ms) {
  begin(ticket);
  await (ms ? sleep(ms) : nextTurn());
  return answer(ticket);
}

/** The main thread's tickets rise, so they must here, except for a call of an earlier round on a dying thread. */
export function inOrder(ticket, key, yields) {
  const result = begin(ticket);
  if (ticket < head[Word.First]) return result;
  const last = Atomics.exchange(head, Word.LastOfKey + key, ticket);
  if (last > ticket) violation(ticket, `started after call ${last} of its key`);
  return yields ? nextTurn(result) : result;
}

export function onEach(first) {
  const index = Number(process.env.SOAK_INDEX);
  return [index, begin(first + index)];
}

export function untilAborted(ticket, { signal, onStart }) {
  begin(ticket);
  onStart();
  for (;;) signal.throwIfAborted();
}

export function callBack(ticket, callback) {
  begin(ticket);
  return callback(ticket);
}

export function report(ticket, count, listener) {
  begin(ticket);
  for (let index = 1; index <= count; index++) listener(index);
  return answer(ticket);
}

export function raise(ticket, count, listener, disposes) {
  setImmediate(() => {
    for (let index = 1; index <= count; index++) listener(count + index);
    if (disposes) listener[Symbol.dispose]();
  });
  return report(ticket, count, listener);
}

export function failQuietly(ticket, ignores) {
  throw Object.assign(new Error(ignores ? 'ignored' : 'unobserved'), { ticket });
}

/** Makes a call that faults, and does not look at it. */
export function forget(ticket, ignores, callee = self()) {
  const result = begin(ticket);
  const task = callee.failQuietly(ticket, ignores);
  if (ignores) task.ignore();
  return result;
}

export function assign(ticket, counter, output) {
  output.value = begin(ticket);
  counter.value++;
  return answer(ticket);
}

export async function sum(ticket, numbers) {
  let total = begin(ticket);
  for await (const number of numbers) total += number;
  return total;
}

/** Not a generator itself, whose body would begin only at the first read. */
export function count(ticket, length, isAsync) {
  const first = begin(ticket);
  function* numbers() {
    for (let index = 0; index < length; index++) yield first + index;
  }
  async function* slowly() {
    yield* numbers();
  }
  return isAsync ? slowly() : numbers();
}

export function waitFor(ticket, handle, onStart, blocks) {
  begin(ticket);
  onStart();
  return blocks ? handle.waitSync() && answer(ticket) : handle.wait().then(() => answer(ticket));
}

export function exclusive(ticket, mutex, dies) {
  begin(ticket);
  const guard = mutex.lockSync();
  const inside = Atomics.exchange(head, Word.Inside, ticket);
  if (inside !== 0 && !guard.abandoned) violation(ticket, `shared the mutex with call ${inside}`);
  if (dies) process.exit(1);
  Atomics.store(head, Word.Inside, 0);
  guard.release();
  return answer(ticket);
}

let bound;
const self = () => (bound ??= ThreadPool.current.bind(import.meta.url));

const GIVEN_UP = new Error('given up');

function checkChild(ticket, { ok, value, error }, rules = {}) {
  if (ok) checkAnswer(ticket, rules.read ? rules.read(value) : value);
  else if (error.code === 'ERR_THREAD_CRASHED') {
    if (!rules.mayBeLost) checkCrash(ticket, error);
  } else if (!isThrown(ticket, error, rules) && !isGivenUp(error, GIVEN_UP, rules)) {
    violation(ticket, `failed as a nested call: ${error.stack}`);
  }
}

export async function makeNested(ticket, draw) {
  begin(ticket);
  const checks = [];
  const track = (child, task, rules) => {
    checks.push(task.settled().then((outcome) => checkChild(child, outcome, rules)));
    return checks.at(-1);
  };
  makeDrawnCall({ work: self(), reason: GIVEN_UP, track, isNested: true }, ticket, draw);
  for (const check of checks) await check;
  return answer(ticket);
}

export async function awaitCallback(ticket, callback) {
  begin(ticket);
  await callback();
  return answer(ticket);
}

/** The first ticket and size of each half of a tree of `size` calls, without its root. */
function halves(ticket, size) {
  const left = size >> 1;
  return [
    [ticket + 1, left],
    [ticket + 1 + left, size - 1 - left],
  ].filter((half) => half[1] > 0);
}

/** A tree of `size` calls. The one whose ticket is `doomed` ends its thread while its children are out. */
export async function fork(ticket, size, doomed) {
  begin(ticket);
  const children = halves(ticket, size).map(async ([child, count]) => {
    checkChild(child, await self().fork(child, count, doomed).settled());
  });
  if (ticket === doomed) process.exit(1);
  await Promise.all(children);
  return answer(ticket);
}

export function forkSync(ticket, size, doomed) {
  begin(ticket);
  const children = halves(ticket, size).map(([child, count]) => [child, self().forkSync(child, count, doomed)]);
  if (ticket === doomed) process.exit(1);
  for (const [child, task] of children) {
    try {
      checkChild(child, { ok: true, value: task.resultSync() });
    } catch (error) {
      checkChild(child, { ok: false, error });
    }
  }
  return answer(ticket);
}

export function exit(ticket) {
  begin(ticket);
  process.exit(1);
}

/** Succeeds, and leaves a timer that ends the thread under whatever runs then. */
export function throwLater(ticket, ms) {
  setTimeout(() => {
    throw new Error('on purpose');
  }, ms);
  return begin(ticket);
}

export function exhaustMemory(ticket) {
  begin(ticket);
  for (const hoard = []; ;) hoard.push(new Array(4096).fill(ticket));
}

export function hang(ticket, onStart, blocks) {
  begin(ticket);
  onStart();
  return blocks ? blockFor(Infinity) : new Promise(() => {});
}

export class Account {
  #last = 0;
  #isBusy = false;

  /** The main thread's tickets rise, so they must here. */
  async visit(ticket, yields) {
    begin(ticket);
    if (this.#isBusy || ticket < this.#last) violation(ticket, `overlapped or followed call ${this.#last}`);
    [this.#last, this.#isBusy] = [ticket, true];
    if (yields) await nextTurn();
    this.#isBusy = false;
    return answer(ticket);
  }

  async relay(ticket, other) {
    begin(ticket);
    checkChild(ticket + 1, await other.plain(ticket + 1).settled());
    return answer(ticket);
  }

  readMeter(meter, ticket) {
    return meter.read(ticket);
  }

  forget(...args) {
    return forget(...args);
  }

  failQuietly(...args) {
    failQuietly(...args);
  }

  wake() {}

  plain(ticket) {
    return plain(ticket);
  }

  exit(ticket) {
    exit(ticket);
  }
}

export class Meter {
  #listener;
  #reads = 0;

  constructor(ticket, listener) {
    begin(ticket);
    this.#listener = listener;
  }

  read(ticket) {
    this.#listener(++this.#reads);
    return begin(ticket);
  }
}
