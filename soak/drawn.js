// A call whose options are drawn one by one, whatever its ending, so that every pair of them occurs.
// It is made on the main thread, or with the option `nested` on a pool thread.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { observer, post, ref, transfer } from 'offthread';
import { answer, begin, hasSharedMemory, runsOf, sharedHead, violation, Word } from './ledger.js';

/** Large enough to be moved rather than copied. */
const MOVED_WORDS = 1 << 16;
/** A hung call's timeout must leave it time to start. Any other's must never fire. */
const [HANG_TIMEOUT_MS, LONG_TIMEOUT_MS] = [300, 600_000];
export const RECYCLE_HEAP_MB = 200;

/** Resolves once the call has started, or `isOver()`. */
export async function untilStarted(ticket, isOver) {
  while (runsOf(ticket) === 0 && !isOver()) await sleep(1);
}

/**
 * Makes the call, which has ticket `ticket + 2`; the two before it are for the calls that it is made from.
 * `caller` has the bound `work`, the `reason` to cancel with, and `track`, which judges a task.
 */
export function makeDrawnCall(caller, ticket, { options, ending, choice }) {
  const { work } = caller;
  const without = (...names) => ({ options: options.filter((option) => !names.includes(option)), ending, choice });
  const place = placeOf(options, choice);
  if (options.includes('nested')) {
    // A nested call cannot choose its thread, so the call that makes it does.
    return caller.track(ticket, work.makeNested.with(place)(ticket, without('nested', 'key', 'longRunning')));
  }
  if (!options.includes('callback')) return makeCall(caller, ticket + 2, options, ending, choice);
  const make = () => makeDrawnCall(caller, ticket, without('callback'));
  const callback = hasSharedMemory ? make : post(make);
  return caller.track(ticket + 1, work.awaitCallback.with(place)(ticket + 1, callback));
}

function placeOf(options, choice) {
  return { key: options.includes('key') ? choice % 3 : undefined, longRunning: options.includes('longRunning') };
}

function makeCall(caller, ticket, options, ending, choice) {
  const has = (name) => options.includes(name);
  const controller = new AbortController();
  const limits = {
    ...placeOf(options, choice),
    priority: has('priority') ? [-1, 1, 2][choice % 3] : undefined,
    timeout: has('timeout') ? (ending === 'hang' ? HANG_TIMEOUT_MS : LONG_TIMEOUT_MS) : undefined,
    signal: has('signal') ? controller.signal : undefined,
  };
  const moved = has('transfer') ? new Int32Array(MOVED_WORDS).fill(ticket) : undefined;
  let heard, observed;
  const live = has('live')
    ? { tell: post((value) => (heard = value)), raise: observer((value) => (observed = value)), counter: ref(0) }
    : undefined;
  // A thread cannot give up on a nested call that blocks it.
  const mayBlock = !caller.isNested && choice % 2 === 0;
  const task = caller.work.end.with(limits)(ticket, ending, mayBlock, moved && transfer(moved, [moved.buffer]), live);

  const giveUp = () => (has('signal') ? controller.abort(caller.reason) : task.cancel(caller.reason));
  if (ending === 'cancel') [(now) => now(), queueMicrotask, setImmediate, setTimeout][choice % 4](giveUp);
  if (ending === 'hang' && !has('timeout')) void untilStarted(ticket, () => task.isCompleted).then(giveUp);
  return caller.track(ticket, task, {
    read: (value) =>
      live && (heard !== ticket || observed !== ticket || live.counter.value !== 1) ? 'bad side effects' : value,
    throws: ending === 'throw',
    mayCancel: ending === 'cancel' || ending === 'hang',
    mayBeLost: has('transfer'),
  });
}

const retained = [];

/** The function that a drawn call runs. */
export function end(ticket, ending, mayBlock, moved, live) {
  const result = begin(ticket);
  if (moved && moved[MOVED_WORDS - 1] !== ticket) violation(ticket, "got another call's buffer");
  if (live) {
    live.tell(ticket);
    live.raise(ticket);
    live.counter.value++;
  }
  switch (ending) {
    case 'throw':
      throw Object.assign(new RangeError('on purpose'), { answer: result });
    case 'exit':
      return process.exit(1);
    case 'memory':
      for (const hoard = []; ;) hoard.push(new Array(4096).fill(ticket));
    case 'hang':
      return mayBlock ? Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0) : new Promise(() => {});
    case 'cancel':
      return nextTurn(result);
    case 'recycle':
      retained.push(new ArrayBuffer(RECYCLE_HEAP_MB * 2 ** 20));
      return result;
    case 'close':
      return untilClosed(ticket);
    default:
      return result;
  }
}

async function untilClosed(ticket) {
  while (sharedHead.load(Word.Closed) < ticket) await sleep(1);
  return answer(ticket);
}
