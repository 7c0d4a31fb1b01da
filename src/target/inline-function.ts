import { SerializationError } from '../errors.js';

type AnyFunction = (...args: unknown[]) => unknown;

/** Compilers that keep names (esbuild, and so tsx) wrap each named inner function in a call to this helper. */
function keepName(fn: AnyFunction, name: string): AnyFunction {
  return Object.defineProperty(fn, 'name', { value: name, configurable: true });
}

/** Rebuilds a self-contained function from its source. */
export function compileInline(source: string): AnyFunction {
  const evaluate = (expression: string): AnyFunction =>
    (new Function('__name', `'use strict'; return ${expression};`) as (name: unknown) => AnyFunction)(keepName);
  try {
    return evaluate(`(${source}\n)`);
  } catch (cause) {
    try {
      // A method's source is not an expression.
      return evaluate(`Object.values({${source}\n})[0]`);
    } catch {
      throw new SerializationError(`The inline function cannot stand alone: ${(cause as Error).message}. ${REMEDY}`, {
        cause,
      });
    }
  }
}

const REMEDY = 'Pass what it needs as arguments, or move it to a module and use bind.';

/** Explains `error` if it comes from a variable that the function left behind on the caller's thread. */
export function explainCapture(error: unknown, source: string): unknown {
  const variable =
    error instanceof ReferenceError && /^(?:Can't find variable: )?([\p{ID_Continue}$]+)/u.exec(error.message)?.[1];
  if (!variable || !/not defined|find variable/.test(error.message) || !source.includes(variable)) return error;
  // A compiler turns an imported `name` into something like `import_fs.name`, so the user's own word comes after the dot.
  const member = /^\.[\p{ID_Continue}$]+/u.exec(source.slice(source.indexOf(variable) + variable.length))?.[0] ?? '';
  const name = /^(import_|_)|_\d+$/.test(variable) ? variable + member : variable;
  return new SerializationError(`The inline function uses '${name}', which does not exist on its thread. ${REMEDY}`, {
    cause: error,
  });
}
