// The kinds of call that choose their thread, or change how many there are.
import { answer, checkAnswer, KEYS } from './ledger.js';

/** The most threads that a pool of the soak's has. */
const MOST_THREADS = 8;

export const CONTROLS = {
  /** A run of calls with one key, some with a priority, that must start in order. */
  keyed(round, first) {
    const { random } = round;
    const key = random.below(KEYS);
    for (const ticket of [first, ...round.reserve(random.below(6))]) {
      const priority = random.oneIn(4) ? random.below(5) - 2 : undefined;
      round.track(ticket, round.work.inOrder.with({ key, priority })(ticket, key, random.oneIn(4)));
    }
  },
  /** The thread with index n has the nth ticket after the broadcast's own. */
  broadcast(round, ticket) {
    round.reserve(MOST_THREADS - 1);
    const { threads } = round.pool;
    const resizes = round.resizes;
    const read = (results) => {
      for (const [index, result] of results) checkAnswer(ticket + index, result);
      const isWhole = results.length === threads || round.resizes > resizes;
      return isWhole && results[0][0] === 0
        ? answer(ticket)
        : `results from threads ${results.map(([index]) => index)}`;
    };
    round.track(ticket, round.pool.broadcast(round.work.onEach, ticket), { read, isLoop: true });
  },
  /** Seldom, since each starts or ends threads. */
  resize(round, ticket) {
    round.track(ticket, round.work.plain(ticket));
    if (round.random.oneIn(20)) round.resize(round.random.pick([1, 2, 3, round.pool.threads]));
  },
};
