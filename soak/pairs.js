// Which pairs of a call's options, and of an option and an ending, a run has reached.

export const OPTIONS = [
  'priority',
  'timeout',
  'signal',
  'transfer',
  'live',
  'nested',
  'callback',
  'key',
  'longRunning',
];
export const ENDINGS = ['return', 'throw', 'exit', 'memory', 'hang', 'cancel', 'recycle', 'close'];

/** `with` refuses these two together. */
const REFUSED = 'key+longRunning';

/** With these, the call is not in the main thread's queue as it is made, so they are drawn less often. */
const MADE_ELSEWHERE = ['nested', 'callback'];

export function drawOptions(random, ending) {
  // A thread for each call is slow, so the endings that are drawn most often get one seldom.
  const isLongRunning = random.oneIn(['return', 'throw', 'cancel'].includes(ending) ? 40 : 3);
  const isDrawn = (option) =>
    option === 'longRunning' ? isLongRunning : random.oneIn(MADE_ELSEWHERE.includes(option) ? 4 : 2);
  return OPTIONS.filter((option) => isDrawn(option) && !(option === 'key' && isLongRunning));
}

export class Pairs {
  #reached = new Set();

  /** A call with these options has really ended in this way. */
  add(options, ending) {
    for (const pair of pairsOf(options, [ending])) this.#reached.add(pair);
  }

  get total() {
    return pairsOf(OPTIONS, ENDINGS).length;
  }

  get unreached() {
    return pairsOf(OPTIONS, ENDINGS).filter((pair) => !this.#reached.has(pair));
  }
}

function pairsOf(options, endings) {
  return options
    .flatMap((option, at) => [...options.slice(at + 1), ...endings].map((other) => `${option}+${other}`))
    .filter((pair) => pair !== REFUSED);
}
