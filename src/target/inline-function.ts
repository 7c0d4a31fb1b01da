import { NotSupportedError, SerializationError } from '../errors.js';
import { importModule, moduleSpecifier, requireModule } from '../platform/index.js';

type AnyFunction = (...args: unknown[]) => unknown;

/** Compilers that keep names (esbuild, and so tsx) wrap each named inner function in a call to this helper. */
function keepName(fn: AnyFunction, name: string): AnyFunction {
  return Object.defineProperty(fn, 'name', { value: name, configurable: true });
}

const importByName = async (name: string): Promise<object> => importModule(moduleSpecifier(name));
const asNamespace = (exports: { __esModule?: boolean }): object =>
  exports.__esModule ? exports : { ...exports, default: exports };

/** What compilers make a function refer to, though its author captured nothing. */
function compilerHelpers(source: string): Record<string, unknown> {
  const helpers: Record<string, unknown> = {
    // What `import()` becomes under Vite, and in CommonJS from TypeScript and Babel.
    __vite_ssr_dynamic_import__: importByName,
    require: (name: string) => requireModule(moduleSpecifier(name)),
    __importStar: asNamespace,
    _interopRequireWildcard: asNamespace,
  };
  // esbuild numbers the helper when a bundle holds more than one.
  for (const [name] of source.matchAll(/\b__name\d*\b/g)) helpers[name] = keepName;
  // Coverage counters. What they count on this thread is not reported.
  for (const [counters] of source.matchAll(/\bcov_\w+(?=\(\)\.[sfb]\[)/g)) {
    helpers[counters] = () => ({ s: [], f: [], b: new Proxy({}, { get: () => [] }) });
  }
  return helpers;
}

/** Rebuilds a self-contained function from its source. */
export function compileInline(source: string): AnyFunction {
  const helpers = compilerHelpers(source);
  const evaluate = (expression: string): AnyFunction =>
    new Function(...Object.keys(helpers), `'use strict'; return ${expression};`)(...Object.values(helpers));
  try {
    return evaluate(`(${source}\n)`);
  } catch (cause) {
    if ((cause as Error).name === 'EvalError') throw new NotSupportedError(NO_EVAL, { cause });
    try {
      // A method's source is not an expression.
      return evaluate(`Object.values({${source}\n})[0]`);
    } catch {
      if (/\bthis\??\.#/.test(source)) throw new SerializationError(USES_THIS, { cause });
      throw new SerializationError(`The inline function cannot stand alone: ${(cause as Error).message}. ${REMEDY}`, {
        cause,
      });
    }
  }
}

const REMEDY = 'Pass what it needs as arguments, or move it to a module and use bind.';
const NO_EVAL =
  'An inline function is compiled from its source, and code generation from strings is forbidden here: by a Content ' +
  "Security Policy without 'unsafe-eval', or by --disallow-code-generation-from-strings. Move it to a module and use bind.";

export const METHOD_REMEDY =
  'To call a method on another thread, make its object there: const ref = Class.create(...args) on an ActorSystem, ' +
  'then ref.method(), or delegate(ref.method).';
const USES_THIS = `The function uses 'this', but was passed without its object. ${METHOD_REMEDY}`;

/** Whether a function with this source threw `error` because it was called with no `this`. */
export function lacksThis(error: unknown, source: string): boolean {
  if (!(error instanceof TypeError) || !/undefined|private|receiver/i.test(error.message)) return false;
  if (/\bthis\b/.test(error.message)) return /\bthis\b/.test(source);
  // V8 names the member that was used, but not what it was used on.
  const uses = [...source.matchAll(/\b(?:this|super)\.(#?[\p{ID_Continue}$]+)/gu)];
  return uses.some(([, member]) => error.message.includes(member[0] === '#' ? member : `'${member}'`));
}

/** Explains `error` if it comes from a variable or a folder that the function left behind on the caller's thread. */
export function explainCapture(error: unknown, source: string): unknown {
  if (error instanceof Error && Reflect.get(error, 'code') === 'ERR_MODULE_NOT_FOUND' && source.includes('import(')) {
    error.message += `. An inline function has no folder to import from: pass it the module's URL, or use bind.`;
  }
  if (lacksThis(error, source)) return new SerializationError(USES_THIS, { cause: error });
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
