import { ModuleLoadError } from '../errors.js';
import { importModule, locateSyntaxError, moduleLabel, perThread, requireModule } from '../platform/index.js';
import { isThenable } from '../task/thenable.js';
import { noteFault } from '../task/unobserved.js';

/** Loaders by the names that `bind` uses, on a thread whose entry called `expose`. */
export type Exposed = Readonly<Record<string, () => Promise<object> | object>>;

export function exposedSlot(): { modules?: Exposed } {
  return perThread('exposed', () => ({}));
}

export function loadFailure(specifier: string, cause: unknown): ModuleLoadError {
  const reason = cause instanceof Error ? cause.message : String(cause);
  // If a CommonJS module under an ES one throws, Node 20 and 22 also reject a promise of their own, unhandled.
  noteFault(cause, false);
  const location = locateSyntaxError(cause);
  const where = location === undefined || reason.includes(location) ? '' : ` (at ${location})`;
  return new ModuleLoadError(`The module '${moduleLabel(specifier)}' could not be loaded: ${reason}${where}`, {
    cause,
  });
}

/** Like `loadFailure`, but a name that is neither exposed nor a package is most likely missing from `expose`. */
function explainFailure(specifier: string, cause: unknown): ModuleLoadError {
  const error = loadFailure(specifier, cause);
  const names = Object.keys(exposedSlot().modules ?? {});
  // Each runtime words it differently, but all quote the name.
  const isUnknown =
    /(find|resolve|relative|remapped|not a dependency)/i.test(String(cause)) && String(cause).includes(specifier);
  if (names.length === 0 || names.includes(specifier) || specifier.includes(':') || !isUnknown) return error;
  const remedy = `The worker exposes only ${names.join(', ')}, and no package has this name. Add it to expose().`;
  return new ModuleLoadError(`The module '${specifier}' could not be loaded: ${remedy}`, { cause });
}

function needsEventLoop(error: unknown): boolean {
  const { code, stack } = (error ?? {}) as { code?: unknown; stack?: unknown };
  // Node 20 and 22 trip over an import of the same module that is under way: an assertion, or a TypeError of their own.
  if (/^TypeError.*\n\s+at \S*importSyncForRequire /.test(String(stack))) return true;
  return /ASYNC|REQUIRE|UNKNOWN_FILE|INTERNAL_ASSERTION/.test(String(code));
}

/** The modules that this thread has loaded. A failure is not remembered, so a later call tries again. */
export class Modules {
  readonly #loaded = new Map<string, object>();
  readonly #loading = new Map<string, Promise<object>>();
  readonly #loaders = new Map<string, Exposed[string]>();

  get(specifier: string): object | undefined {
    return this.#loaded.get(specifier);
  }

  provide(specifier: string, module: object): void {
    this.#loaded.set(specifier, module);
  }

  provideLoader(specifier: string, load: Exposed[string]): void {
    this.#loaders.set(specifier, load);
  }

  load(specifier: string): Promise<object> {
    let loading = this.#loading.get(specifier);
    if (loading === undefined) {
      loading = this.#keep(specifier, () => (this.#loaderOf(specifier) ?? (() => importModule(specifier)))());
      this.#loading.set(specifier, loading);
    }
    return loading;
  }

  /** For a blocked thread. Gives `undefined` for a module that needs the event loop to load. */
  loadNow(specifier: string): object | undefined {
    const loader = this.#loaderOf(specifier);
    if (this.#loaded.has(specifier) || (loader && this.#loading.has(specifier))) return this.get(specifier);
    try {
      const module = loader ? loader() : requireModule(specifier);
      if (loader && isThenable(module))
        this.#loading.set(
          specifier,
          this.#keep(specifier, () => module),
        );
      else this.#loaded.set(specifier, module);
      this.#loading.get(specifier)?.catch(() => {});
    } catch (error) {
      if (!needsEventLoop(error)) throw explainFailure(specifier, error);
    }
    return this.get(specifier);
  }

  /** A name that has no loader may yet be a package's. */
  #loaderOf(specifier: string): Exposed[string] | undefined {
    const exposed = exposedSlot().modules;
    return exposed && Object.hasOwn(exposed, specifier) ? exposed[specifier] : this.#loaders.get(specifier);
  }

  async #keep(specifier: string, start: () => Promise<object> | object): Promise<object> {
    try {
      // Lets `load` record this promise before the `finally` below removes it.
      await undefined;
      const module = await start();
      this.#loaded.set(specifier, module);
      return module;
    } catch (error) {
      throw explainFailure(specifier, error);
    } finally {
      this.#loading.delete(specifier);
    }
  }
}
