import { show } from '../../options.js';
import { IMPORT_FORM, loadFromBundle, moduleLabel, type BundleMain } from '../bundle.js';
import { builtin } from './builtin.js';
import { load } from './load.js';
import { findPackage, locate, programBases, requireFrom, toPath, toUrl } from './resolve.js';
import {
  cannotRequire,
  explainFailure,
  isOtherRuntime,
  isTypeScript,
  loaderFor,
  synchronousHooks,
  type Loader,
} from './typescript.js';

export * from './caller.js';

/** Turns a URL or a name into the one string that every thread loads the module by. */
export function moduleSpecifier(module: string | URL): string {
  const name = typeof module === 'string' ? module : (module as URL | undefined)?.href;
  if (!name) {
    throw new TypeError(`Name a module by a function such as ${IMPORT_FORM}, a URL or a string, not ${show(module)}.`);
  }
  if (/^\.\.?([\\/]|$)/.test(name)) {
    throw new TypeError(
      `A relative path means nothing on another thread. Use new URL('${name}', import.meta.url), or a function such as ${IMPORT_FORM}.`,
    );
  }
  if (/^([a-z]:[\\/]|\\\\)/i.test(name)) return builtin('node:url').pathToFileURL(name, { windows: true }).href;
  if (name.startsWith('/')) return toUrl(name);
  return name.startsWith('file:') ? new URL(name).href : name;
}

/** The parts of a specifier that has a second line. `moduleLabel` describes them. */
function parse(specifier: string): { name: string; parent?: string; isBundled: boolean } {
  const name = moduleLabel(specifier);
  const rest = specifier.slice(name.length + 1);
  const parent = rest.startsWith('from ') ? rest.slice('from '.length) : undefined;
  return { name, parent, isBundled: rest !== '' && parent === undefined };
}

export async function importModule(specifier: string): Promise<object> {
  const { name, parent, isBundled } = parse(specifier);
  if (isBundled) return loadFromBundle(specifier, evaluateBundle);
  const url = locate(name);
  // A path alias in TypeScript needs the loader as much as a TypeScript file does.
  const loader = loaderFor(parent ?? url);
  if (loader === 'require' && isTypeScript(parent ?? url)) return requireModule(specifier);
  try {
    const namespace = await (parent ? importFrom(toPath(parent), name) : importPackageAware(url));
    return commonJsExports(url, namespace, parent);
  } catch (error) {
    throw explainFailure(error, url, loader);
  }
}

/** For a blocked thread, which cannot await. Throws where the module can only be loaded asynchronously. */
export function requireModule(specifier: string): object {
  const { name, parent, isBundled } = parse(specifier);
  if (isBundled) return refusePromise(loadFromBundle(specifier, evaluateBundle));
  const url = locate(name);
  const loader = loaderFor(parent ?? url);
  const require = requireFrom();
  try {
    if (parent) return requireAsImport(name, parent, loader);
    if (isTypeScript(url)) {
      if (loader === 'hooks' && synchronousHooks()) return commonJsExports(url, importNow(url, toPath(url)));
      // `require` would read the file as JavaScript.
      if ((loader === 'hooks' || loader === 'none') && !('.ts' in require.extensions)) throw cannotRequire(loader);
    }
    return require(url.includes(':') ? toPath(url) : (findPackage(url) ?? url)) as object;
  } catch (error) {
    throw explainFailure(error, url, loader);
  }
}

/** `require` could pick another of the package's builds than `import` does, with state of its own. */
function requireAsImport(name: string, parent: string, loader: Loader | undefined): object {
  const canImport = loader === 'hooks' ? synchronousHooks() : loader !== 'require' && !isOtherRuntime();
  if (canImport) return commonJsExports(name, importNow(name, toPath(parent)), parent);
  return requireFrom(parent)(name) as object;
}

function refusePromise(module: object): object {
  if (!(module instanceof Promise)) return module;
  // The call that awaits the module reports its failure.
  module.catch(() => {});
  throw Object.assign(new Error('It awaits as it loads.'), { code: 'ERR_REQUIRE_ASYNC_MODULE' });
}

function evaluateBundle(location: string): BundleMain {
  const [kind, url, base64] = location.split(' ');
  const path = toPath(url);
  const script = kind === 'file' ? builtin('node:fs').readFileSync(path) : Buffer.from(base64, 'base64');
  return evaluate(script.toString().replace('export default', 'module.exports ='), path);
}

/** tsx answers `require` with a second instance of an ES module and of all it imports. This gets the only one. */
function importNow(url: string, beside: string): object {
  const source = `export * as namespace from ${JSON.stringify(url)};`;
  return evaluate<{ namespace: object }>(source, beside, 'module').namespace;
}

/** Node finds only the CommonJS exports that it can see in the source text. `module.exports` has them all. */
function commonJsExports(url: string, namespace: { default?: unknown }, parent?: string): object {
  const exports = namespace.default;
  if (Object(exports) !== exports || /^(node|data):/.test(url)) return namespace;
  const path = findPackage(toPath(url), ...(parent ? [parent] : []));
  return path && requireFrom().cache[path]?.exports === exports ? (exports as object) : namespace;
}

/** A package or path alias that offthread cannot see is imported as the program would import it. */
async function importPackageAware(specifier: string): Promise<object> {
  const isMissing = (error: unknown): boolean => (error as { code?: unknown })?.code === 'ERR_MODULE_NOT_FOUND';
  try {
    return await load(specifier);
  } catch (error) {
    for (const base of isMissing(error) && !specifier.includes(':') ? programBases() : []) {
      try {
        return await importFrom(base, specifier);
      } catch (other) {
        if (!isMissing(other)) throw other;
      }
    }
    throw error;
  }
}

function importFrom(path: string, specifier: string): Promise<object> {
  return evaluate(`module.exports = import (${JSON.stringify(specifier)});`, path);
}

/** The exports of a module that has this source and lies beside `path`. */
function evaluate<Exports>(source: string, path: string, format: 'commonjs' | 'module' = 'commonjs'): Exports {
  const file = `${path}.offthread.${format === 'module' ? 'mjs' : 'cjs'}`;
  const module = new (builtin('node:module'))(file) as NodeJS.Module & { _compile(...args: string[]): void };
  // For `require` in the source.
  Object.assign(module, { filename: file, paths: requireFrom(file).resolve.paths('package') });
  module._compile(source, file, format);
  return module.exports as Exports;
}
