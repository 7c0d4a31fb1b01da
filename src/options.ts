/** Checks for what users pass as options. Each error names the option and shows what it got. */

export function show(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'object' && value !== null) return Array.isArray(value) ? 'an array' : 'an object';
  return String(value);
}

export function checkNumber(name: string, value: unknown, min = -Infinity, max = Infinity): number {
  if (typeof value !== 'number') throw new TypeError(`${name} must be a number, but is ${show(value)}.`);
  if (!(value >= min && value <= max)) {
    const range = max < Infinity ? `from ${min} to ${max}` : min > -Infinity ? `at least ${min}` : 'a number';
    throw new RangeError(`${name} must be ${range}, but is ${value}.`);
  }
  return value;
}

/** `Infinity` passes where there is no `max`. */
export function checkInteger(name: string, value: unknown, min: number, max = Infinity): number {
  const number = checkNumber(name, value, min, max);
  if (Math.floor(number) !== number) throw new RangeError(`${name} must be a whole number, but is ${number}.`);
  return number;
}

export function checkDuration(name: string, value: unknown): number {
  return checkNumber(name, value, 0);
}

export function checkFunction<F>(name: string, value: F): F {
  if (typeof value !== 'function') throw new TypeError(`${name} must be a function, but is ${show(value)}.`);
  return value;
}

/** By shape, because a signal may come from another realm. */
export function checkSignal(name: string, value: unknown): AbortSignal | undefined {
  const signal = value as AbortSignal | undefined;
  if (signal === undefined || (typeof signal?.aborted === 'boolean' && 'addEventListener' in signal)) return signal;
  throw new TypeError(`${name} must be an AbortSignal, but is ${show(value)}.`);
}

/** Refuses unknown keys: a misspelt option would otherwise be ignored in silence. */
export function checkOptions(name: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw new TypeError(`The options of ${name} must be an object, but are ${show(options)}.`);
  }
  for (const key of Object.keys(options)) {
    if (!known.includes(key)) throw new TypeError(`${name} has no option '${key}'. It takes ${known.join(', ')}.`);
  }
}
