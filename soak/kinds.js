// The kinds of call in the mix. Each makes one call, and tells the round how to judge it.
import { isDeepStrictEqual } from 'node:util';
import { AutoResetEvent, CountdownEvent, ManualResetEvent, Semaphore } from 'offthread';
import { constant, out, Parallel, post, progress, ref, transfer } from 'offthread';
import { CONTROLS } from './controls.js';
import { makeDrawnCall } from './drawn.js';
import { EVENTS } from './events.js';
import { answer, checkAnswer, relabel, violation } from './ledger.js';
import { drawOptions } from './pairs.js';
import { local, Money } from './work.js';

/** A check that gives the call's answer only if `isRight` holds of its result. */
const given = (isRight) => ({ read: (result) => (isRight(result) ? (result.answer ?? result) : 'bad side effects') });

function echo(round, ticket, value) {
  const check = given((result) => isDeepStrictEqual(result.value, value));
  round.track(ticket, round.work.echo(ticket, value), check);
}

function fork(round, ticket, fn, isDoomed) {
  const size = 2 + round.random.below(14);
  round.reserve(size - 1);
  round.track(ticket, fn(ticket, size, isDoomed ? ticket + round.random.below(size) : 0));
}

function report(round, ticket, wrap, isNext) {
  const count = round.random.oneIn(50) ? 3000 : 1 + round.random.below(20);
  let last = 0;
  const listener = wrap((index) => {
    if (!isNext(index, last)) violation(ticket, `reported ${index} after ${last}`);
    last = index;
  });
  const check = given(() => last === count);
  round.track(ticket, round.work.report(ticket, count, listener), check);
}

function hang(round, ticket, blocks) {
  const giveUp = post(() => task.cancel(round.reason));
  const task = round.work.hang(ticket, giveUp, blocks);
  round.track(ticket, task, { mayCancel: true });
}

const drawn = (ending) => (round, ticket) => {
  const { random } = round;
  const draw = { options: drawOptions(random, ending), ending, choice: random.below(12) };
  round.drawn.push([round.reserve(2)[1], draw]);
  if (!draw.options.includes('nested')) relabel(ticket, draw.options.includes('callback') ? ticket + 1 : ticket + 2);
  // Calls for it to queue behind, or to overtake. Those around a death must outlast it.
  const isDeadly = ['exit', 'memory', 'hang'].includes(ending);
  const [count, ms] = isDeadly ? [2 + Math.min(4 * round.capacity, 40), 10] : [random.below(8), 1];
  for (const other of round.reserve(count)) round.track(other, round.work.later(other, ms));
  const judged = makeDrawnCall(round, ticket, draw);
  // Or the recovery from the next death could settle a call that this one had missed.
  if (isDeadly && !random.oneIn(4)) round.stopUntil(judged);
};

const LASTING = constant({ words: new Set(['a', 'b']) });

const HANDLES = [
  () => [new ManualResetEvent(), 'set'],
  () => [new AutoResetEvent(), 'set'],
  () => [new Semaphore(0), 'release'],
  () => [new CountdownEvent(1), 'signal'],
];

export const FEATURES = {
  plain: (round, ticket) => round.track(ticket, round.work.plain(ticket)),
  async: (round, ticket) => round.track(ticket, round.work.later(ticket, round.random.oneIn(20) ? 1 : 0)),
  throws: (round, ticket) => round.track(ticket, round.work.fail(ticket), { throws: true }),
  object: (round, ticket) => echo(round, ticket, { ticket, at: new Date(ticket), tags: new Set([`é${ticket}`, -0]) }),
  big(round, ticket) {
    const length = round.random.below(round.random.oneIn(30) ? 1_000_000 : 50_000);
    echo(round, ticket, round.random.oneIn(2) ? Buffer.alloc(length, ticket) : String(ticket).padEnd(length, 'x'));
  },
  sliced(round, ticket) {
    const length = round.random.oneIn(10) ? 20_000 : 100;
    echo(
      round,
      ticket,
      Array.from({ length }, (_, index) => ({ ticket, index: index / 2 })),
    );
  },
  constant: (round, ticket) => echo(round, ticket, round.random.oneIn(2) ? LASTING : constant({ ticket })),
  codec(round, ticket) {
    const check = given(({ value }) => value.amount === ticket);
    round.track(ticket, round.work.echo(ticket, new Money(ticket)), check);
  },
  shared(round, ticket) {
    const shared = new Int32Array(new SharedArrayBuffer(4));
    const check = given(() => shared[0] === answer(ticket));
    round.track(ticket, round.work.store(ticket, shared), check);
  },
  moved(round, ticket) {
    const { buffer } = new Int32Array(256).fill(ticket);
    const check = given((result) => buffer.byteLength === 0 && new Int32Array(result.buffer)[255] === ticket);
    round.track(ticket, round.work.move(ticket, transfer(buffer, [buffer])), { ...check, mayBeLost: true });
  },
  priority(round, ticket) {
    round.track(ticket, round.work.plain.with({ priority: round.random.below(7) - 3, signal: round.never })(ticket));
  },
  context(round, ticket) {
    const value = round.random.oneIn(2) ? ticket : undefined;
    const task = value ? local.run(value, () => round.work.context(ticket)) : round.work.context(ticket);
    const check = given((result) => result.value === value);
    round.track(ticket, task, check);
  },
  cancel(round, ticket) {
    const task = round.random.oneIn(2) ? round.work.plain(ticket) : round.work.later(ticket, 0);
    round.track(ticket, task, { mayCancel: true });
    round.soon(() => task.cancel(round.reason));
  },
  timeout(round, ticket) {
    const task = round.work.later.with({ timeout: round.random.below(5) })(ticket, round.random.below(2));
    round.track(ticket, task, { mayCancel: true });
  },
  signal(round, ticket) {
    const controller = new AbortController();
    const abort = () => controller.abort(round.reason);
    const task = round.work.untilAborted(ticket, { signal: controller.signal, onStart: post(abort) });
    round.track(ticket, task, { mayCancel: true });
    if (round.random.oneIn(2)) round.soon(abort);
  },
  callback: (round, ticket) => round.track(ticket, round.work.callBack(ticket, answer)),
  asyncCallback(round, ticket) {
    const callback = async (value) => answer(value);
    round.track(ticket, round.work.callBack(ticket, callback));
  },
  post: (round, ticket) => report(round, ticket, post, (index, last) => index === last + 1),
  progress: (round, ticket) => report(round, ticket, progress, (index, last) => index > last),
  ref(round, ticket) {
    const [counter, output] = [ref(ticket), out()];
    const check = given(() => counter.value === ticket + 1 && output.value === answer(ticket));
    round.track(ticket, round.work.assign(ticket, counter, output), check);
  },
  iterable(round, ticket) {
    async function* numbers() {
      yield* [ticket, 1, -1, -ticket];
    }
    round.track(ticket, round.work.sum(ticket, numbers()));
  },
  generator(round, ticket) {
    const length = 1 + round.random.below(round.random.oneIn(30) ? 3000 : 20);
    const wanted = round.random.oneIn(2) ? Infinity : 1 + round.random.below(length);
    const read = async (items) => {
      let count = 0;
      for await (const item of items) {
        if (item !== answer(ticket) + count) return `item ${count} was ${item}`;
        if (++count === wanted) return answer(ticket);
      }
      return count === length ? answer(ticket) : `only ${count} of ${length} items`;
    };
    round.track(ticket, read(round.work.count(ticket, length, round.random.oneIn(2))));
  },
  handle(round, ticket) {
    const [handle, method] = round.random.pick(HANDLES)();
    const release = post(() => handle[method]());
    round.track(ticket, round.work.waitFor(ticket, handle, release, round.random.oneIn(2)));
  },
  mutex: (round, ticket) => round.track(ticket, round.work.exclusive(ticket, round.mutex, false)),
  nested: (round, ticket) => fork(round, ticket, round.work.fork, false),
  nestedSync: (round, ticket) => fork(round, ticket, round.work.forkSync, false),
  parallel(round, ticket) {
    const items = [ticket, ...round.reserve(round.random.below(40))];
    const read = (results) => (items.forEach((item, index) => checkAnswer(item, results[index])), results[0]);
    round.track(ticket, Parallel.map(items, round.work.plain), { read, isLoop: true });
  },
  ...EVENTS,
  ...CONTROLS,
  drawnReturn: drawn('return'),
  drawnThrow: drawn('throw'),
  drawnCancel: drawn('cancel'),
  actor(round, ticket) {
    round.track(ticket, round.account().visit(ticket, round.random.oneIn(4)), { isActor: true });
  },
  actorRelay(round, ticket) {
    round.reserve(1);
    round.track(ticket, round.account().relay(ticket, round.account('other')), { isActor: true });
  },
};

/** Calls that need the caller's event loop, so that it must not block for good while one is out. */
export const needsEventLoop = (name) => /^(asyncCallback|iterable|drawn)/.test(name);

export const needsSharedMemory = (name) => /callback|handle|mutex|nestedSync/i.test(name);

/** Calls that cost a thread. */
export const FAULTS = {
  exit: (round, ticket) => round.track(ticket, round.work.exit(ticket)),
  throwLater: (round, ticket) => round.track(ticket, round.work.throwLater(ticket, round.random.below(3))),
  poison: (round, ticket) => round.track(ticket, round.poison.anything(ticket), { mayBeLost: true }),
  memory: (round, ticket) => round.track(ticket, round.work.exhaustMemory(ticket)),
  hang: (round, ticket) => hang(round, ticket, true),
  hangAsync: (round, ticket) => hang(round, ticket, false),
  exitInMutex: (round, ticket) => round.track(ticket, round.work.exclusive(ticket, round.mutex, true)),
  exitNested: (round, ticket) => fork(round, ticket, round.work.fork, true),
  exitNestedSync: (round, ticket) => fork(round, ticket, round.work.forkSync, true),
  exitActor: (round, ticket) => round.track(ticket, round.account().exit(ticket), { isActor: true }),
  drawnExit: drawn('exit'),
  drawnMemory: drawn('memory'),
  drawnHang: drawn('hang'),
};

/** Calls that are only for a pool that lasts one round. */
const ON_BRIEF_POOLS = { drawnRecycle: drawn('recycle'), drawnClose: drawn('close') };

export const KINDS = { ...FEATURES, ...FAULTS, ...ON_BRIEF_POOLS };
/** By the number that the ledger holds. */
export const NAMES = ['inner', ...Object.keys(KINDS)];
