// The kinds of call whose effects outlive them: observers, created actors, and faults that nobody observes.
import { subscribe } from 'node:diagnostics_channel';
import { observer } from 'offthread';
import { violation } from './ledger.js';

subscribe('offthread:task:unobserved', ({ error }) => {
  // The others are nested calls that lost their threads.
  if (error.message === 'ignored') violation(error.ticket, 'was reported though it was ignored');
  else if (error.message !== 'unobserved' && error.code !== 'ERR_THREAD_CRASHED') {
    violation(undefined, `an unobserved fault: ${error.stack}`);
  }
});

/** An observer that must hear 1, 2, 3 and so on, and nothing once it has been disposed here. */
function counting(ticket) {
  const heard = { count: 0, isDisposed: false };
  const listener = observer((index) => {
    if (heard.isDisposed || index !== ++heard.count) violation(ticket, `raised ${index} as event ${heard.count}`);
  });
  const dispose = () => {
    listener[Symbol.dispose]();
    heard.isDisposed = true;
  };
  return { heard, listener, dispose };
}

export const EVENTS = {
  /** Half of the events are raised after the call. Then either side disposes the observer, or it is only dropped. */
  observer(round, ticket) {
    const { random } = round;
    const count = random.oneIn(50) ? 3000 : 1 + random.below(20);
    const ending = random.pick(['caller', 'thread', 'dropped']);
    const { heard, listener, dispose } = counting(ticket);
    const read = (result) => (heard.count >= count ? result : `only ${heard.count} of ${count} events`);
    const task = round.work.raise(ticket, count, listener, ending === 'thread');
    void round.track(ticket, task, { read }).then(() => ending === 'caller' && round.soon(dispose));
  },
  /** An instance that is called from here and from another actor, perhaps before it has been built. */
  created(round, ticket) {
    const [visit, relayed] = round.reserve(2);
    const { heard, listener } = counting(ticket);
    const meter = round.actors.Meter.create(ticket, listener);
    const read = (result) => (heard.count > 0 ? result : 'no event');
    const rules = { isActor: true, mayBeLost: true };
    const calls = [
      round.track(visit, meter.read(visit), { ...rules, read }),
      round.track(relayed, round.account().readMeter(meter, relayed), rules),
    ];
    const disposed = Promise.all(calls).then(async () => {
      await meter[Symbol.asyncDispose]();
      const { ok } = await meter.read(ticket).settled();
      if (ok) violation(ticket, 'was called after it had been disposed');
    });
    round.hold(disposed);
  },
  unobserved(round, ticket) {
    const ignores = round.random.oneIn(2);
    if (round.random.oneIn(2)) round.track(ticket, round.work.forget(ticket, ignores));
    else round.track(ticket, round.account().forget(ticket, ignores, round.account('other')), { isActor: true });
  },
};
