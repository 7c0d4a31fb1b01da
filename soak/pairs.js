// Which pairs of a call's options, and of an option and an ending, a run has reached.

export const OPTIONS = ['priority', 'timeout', 'signal', 'transfer', 'live', 'nested', 'callback'];
export const ENDINGS = ['return', 'throw', 'exit', 'memory', 'hang', 'cancel', 'recycle', 'close'];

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
  return options.flatMap((option, at) => [...options.slice(at + 1), ...endings].map((other) => `${option}+${other}`));
}
