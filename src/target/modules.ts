import { ModuleLoadError } from '../errors.js';
import { isThenable } from '../live/callback.js';
import { importModule, locateSyntaxError, perThread, requireModule } from '../platform/index.js';

/** Loaders by the names that `bind` uses, on a thread whose entry called `expose`. */
export type Exposed = Readonly<Record<string, () => Promise<object> | object>>;

export function exposedSlot(): { modules?: Exposed } {
  return perThread('exposed', () => ({}));
}

export function loadFailure(specifier: string, cause: unknown): ModuleLoadError {
  const reason = cause instanceof Error ? cause.message : String(cause);
  const location = locateSyntaxError(cause);
  const where = location === undefined || reason.includes(location) ? '' : ` (at ${location})`;
  return new ModuleLoadError(`The module '${specifier}' could not be loaded: ${reason}${where}`, { cause });
}

/** The loader that `expose` was given for this name. URLs and built-in modules need none. */
function loaderOf(specifier: string): Exposed[string] | undefined {
  const exposed = exposedSlot().modules;
  if (exposed && Object.hasOwn(exposed, specifier)) return exposed[specifier];
  if (!exposed || specifier.includes(':')) return undefined;
  throw new Error(`The worker exposes only ${Object.keys(exposed).join(', ')}. Add it to expose().`);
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

  get(specifier: string): object | undefined {
    return this.#loaded.get(specifier);
  }

  provide(specifier: string, module: object): void {
    this.#loaded.set(specifier, module);
  }

  load(specifier: string): Promise<object> {
    let loading = this.#loading.get(specifier);
    if (loading === undefined) {
      loading = this.#keep(specifier, () => (loaderOf(specifier) ?? (() => importModule(specifier)))());
      this.#loading.set(specifier, loading);
    }
    return loading;
  }

  /** For a blocked thread. Gives `undefined` for a module that needs the event loop to load. */
  loadNow(specifier: string): object | undefined {
    const exposed = exposedSlot().modules;
    if (this.#loaded.has(specifier) || (exposed && this.#loading.has(specifier))) return this.get(specifier);
    try {
      const loader = loaderOf(specifier);
      const module = loader ? loader() : requireModule(specifier);
      if (loader && isThenable(module))
        this.#loading.set(
          specifier,
          this.#keep(specifier, () => module),
        );
      else this.#loaded.set(specifier, module);
      this.#loading.get(specifier)?.catch(() => {});
    } catch (error) {
      if (!needsEventLoop(error)) throw loadFailure(specifier, error);
    }
    return this.get(specifier);
  }

  async #keep(specifier: string, start: () => Promise<object> | object): Promise<object> {
    try {
      // Lets `load` record this promise before the `finally` below removes it.
      await undefined;
      const module = await start();
      this.#loaded.set(specifier, module);
      return module;
    } catch (error) {
      throw loadFailure(specifier, error);
    } finally {
      this.#loading.delete(specifier);
    }
  }
}
