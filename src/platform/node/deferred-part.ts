// Only the build refers to this file. See scripts/lib/deferred-parts.js.
import { builtin } from './builtin.js';

type Exports = Record<string, unknown>;
type Factory = (imports: unknown[]) => Exports;

// Taken before any call runs, as test code may replace it.
const FunctionConstructor = Function;

/** A part of the library that is shipped as text, and compiled when one of its exports is first used. */
export class DeferredPart {
  #exports: Exports | undefined;
  readonly #source: string;
  readonly #imports: () => unknown[];

  constructor(source: string, imports: () => unknown[]) {
    this.#source = source;
    this.#imports = imports;
  }

  get exports(): Exports {
    return (this.#exports ??= compile(this.#source)(this.#imports()));
  }
}

function compile(source: string): Factory {
  try {
    // Unlike `vm`, this stays inside a test runner's sandbox.
    return new FunctionConstructor('imports', source) as Factory;
  } catch (error) {
    if ((error as Error).name !== 'EvalError') throw error;
    // --disallow-code-generation-from-strings does not apply to `vm`.
    return builtin('node:vm').compileFunction(source, ['imports']) as Factory;
  }
}
