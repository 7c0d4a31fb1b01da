// The kinds of call. Each makes one, and gives its task and a check of how it settled.
import assert from 'node:assert/strict';
import { progress } from 'offthread';

const gives = (value) => (outcome) => assert.deepEqual(outcome, { ok: true, value });

function echo({ work, number }, options = {}, value = { number }) {
  return { task: work.echo.with(options)(number, value), check: gives(value) };
}

const KINDS = {
  plain: [40, echo],
  unkept: [20, (call) => echo(call, { keepResults: 0 })],
  urgent: [5, (call) => echo(call, { priority: call.random.below(5) - 2 })],
  delayed: [5, (call) => echo(call, { delay: call.random.below(100) })],
  large: [1, (call) => echo(call, { keepResults: 0 }, Buffer.alloc(call.random.below(700_000), call.number))],
  reporting: [
    10,
    ({ work, number, random }) => {
      let reported;
      const task = work.slowEcho(
        number,
        number,
        random.below(50),
        progress((value) => (reported = value)),
      );
      return { task, check: (outcome) => (gives(number)(outcome), assert.equal(reported, number)) };
    },
  ],
  failing: [
    5,
    ({ work, number }) => ({
      task: work.fail(number),
      check: ({ error }) => assert.deepEqual(error, new RangeError(`call ${number}`)),
    }),
  ],
  retried: [
    5,
    ({ work, number, random }) => ({
      task: work.failOnce.with({ attempts: 2, backoff: random.below(2) * 20 })(number),
      check: gives(number),
    }),
  ],
  aborted: [
    3,
    ({ work, number, random }) => {
      const controller = new AbortController();
      setTimeout(() => controller.abort(number), random.below(100));
      return { task: work.untilAborted(number, controller.signal), check: gives(number) };
    },
  ],
  canceled: [
    3,
    ({ work, number, random }) => {
      const task = work.slowEcho(number, number, 100);
      setTimeout(() => task.cancel(number), random.below(100));
      const check = ({ value, error }) => assert.equal(value ?? error, number);
      return { task, check, mayNotRun: true };
    },
  ],
  attached: [
    3,
    ({ work, other, number }) => {
      const task = work.echo(number, number);
      const seen = task.accepted.then(() => other.attach(task.id).settled());
      return { task, check: gives(number), seenByOther: seen };
    },
  ],
};

const WEIGHTED = Object.entries(KINDS).flatMap(([kind, [weight, make]]) => Array(weight).fill({ kind, make }));

export function makeCall(call) {
  const { kind, make } = call.random.pick(WEIGHTED);
  return { kind, ...make(call) };
}
