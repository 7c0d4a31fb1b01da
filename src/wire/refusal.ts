import { NotSupportedError, SerializationError } from '../errors.js';

const REFUSAL = /* @__PURE__ */ Symbol.for('offthread.refusal');

/** Thrown where a value cannot cross. Each container adds its step on the way out, so success pays for no path. */
export class Refusal extends SerializationError {
  path = '';
  readonly Class: new (message: string, options?: ErrorOptions) => Error;
  readonly [REFUSAL] = true;

  /** `reason` follows the path: "is a symbol, which…". */
  constructor(reason: string, Class: Refusal['Class'] = SerializationError, options?: ErrorOptions) {
    super(reason, options);
    this.Class = Class;
  }

  /** A class's codec may run in another copy of offthread than the encoder does. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return value instanceof Error && REFUSAL in value;
  }
}

export function cannotCross(what: string, remedy = 'Send plain data in its place.'): Refusal {
  return new Refusal(`is ${what}, which cannot cross threads. ${remedy}`);
}

export function madeUp(): Refusal {
  return cannotCross('a Proxy that has properties which it does not list');
}

export function notPortable(what: string): Refusal {
  return new Refusal(`is ${what}, which cannot cross machines. Send plain data in its place.`, NotSupportedError);
}

export function notToProcess(what: string): Refusal {
  return new Refusal(`is ${what}, which cannot cross processes. Send plain data in its place.`, NotSupportedError);
}

export function tooLarge(limit: string): Refusal {
  return new Refusal(`is past the limit of ${limit}. Send it in parts.`);
}

/** Notes that `error` came from under `step`. Any other error, such as a getter's, passes unchanged. */
export function under(error: unknown, step: string): unknown {
  if (error instanceof Refusal) error.path = step + error.path;
  return error;
}

export function stepTo(key: string): string {
  if (/^[A-Za-z_$][\w$]*$/.test(key)) return `.${key}`;
  return `[${/^(0|[1-9]\d*)$/.test(key) ? key : JSON.stringify(key)}]`;
}

export function stepInMap(key: unknown, place: number, isKey: boolean): string {
  if (isKey) return `.keys()[${place}]`;
  if (typeof key === 'string') return `.get(${JSON.stringify(key)})`;
  return typeof key === 'number' ? `.get(${key})` : `.values()[${place}]`;
}

/** The error for the caller, once the path has reached its root. */
export function rooted(error: unknown, root: string): unknown {
  if (!(error instanceof Refusal)) return error;
  return new error.Class(`${root}${error.path} ${error.message}`, 'cause' in error ? error : undefined);
}

export function malformed(cause?: unknown): SerializationError {
  const message = 'The bytes are not a valid offthread value. Check that both sides run the same version.';
  return new SerializationError(message, cause === undefined ? undefined : { cause });
}
