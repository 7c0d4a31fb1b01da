import { show } from '../../options.js';
import { builtin } from './builtin.js';
import { load } from './load.js';
import { findPackage, locate, programBases, requireFrom, toPath, toUrl } from './resolve.js';
import { cannotRequire, explainFailure, isTypeScript, loaderFor, synchronousHooks } from './typescript.js';

/** Turns what a user names a module by into the one string that every thread loads it by. */
export function moduleSpecifier(module: string | URL): string {
  const name = typeof module === 'string' ? module : (module as URL | undefined)?.href;
  if (!name) throw new TypeError(`A module is named by a URL or a string, but this is ${show(module)}.`);
  if (/^\.\.?([\\/]|$)/.test(name)) {
    throw new TypeError(`A relative path means nothing on another thread. Use new URL('${name}', import.meta.url).`);
  }
  if (/^([a-z]:[\\/]|\\\\)/i.test(name)) return builtin('node:url').pathToFileURL(name, { windows: true }).href;
  if (name.startsWith('/')) return toUrl(name);
  return name.startsWith('file:') ? new URL(name).href : name;
}

export async function importModule(specifier: string): Promise<object> {
  const url = locate(specifier);
  const loader = loaderFor(url);
  if (loader === 'require' && isTypeScript(url)) return requireModule(url);
  try {
    return commonJsExports(url, await importPackageAware(url));
  } catch (error) {
    throw explainFailure(error, url, loader);
  }
}

/** For a blocked thread, which cannot await. Throws where the module can only be loaded asynchronously. */
export function requireModule(specifier: string): object {
  const url = locate(specifier);
  const loader = loaderFor(url);
  const require = requireFrom();
  try {
    if (isTypeScript(url)) {
      if (loader === 'hooks' && synchronousHooks()) return commonJsExports(url, importNow(url));
      // `require` would read the file as JavaScript.
      if ((loader === 'hooks' || loader === 'none') && !('.ts' in require.extensions)) throw cannotRequire(loader);
    }
    return require(url.includes(':') ? toPath(url) : (findPackage(url) ?? url)) as object;
  } catch (error) {
    throw explainFailure(error, url, loader);
  }
}

/** tsx answers `require` with a second instance of an ES module and of all it imports. This gets the only one. */
function importNow(url: string): object {
  const source = `export * as namespace from ${JSON.stringify(url)};`;
  return evaluate<{ namespace: object }>(source, toPath(url), 'module').namespace;
}

/** Node finds only the CommonJS exports that it can see in the source text. `module.exports` has them all. */
function commonJsExports(url: string, namespace: { default?: unknown }): object {
  const exports = namespace.default;
  if (Object(exports) !== exports || /^(node|data):/.test(url)) return namespace;
  const path = findPackage(toPath(url));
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
        return await evaluate<Promise<object>>(`module.exports = import (${JSON.stringify(specifier)});`, base);
      } catch (other) {
        if (!isMissing(other)) throw other;
      }
    }
    throw error;
  }
}

/** The exports of a module that has this source and lies beside `path`. */
function evaluate<Exports>(source: string, path: string, format: 'commonjs' | 'module' = 'commonjs'): Exports {
  const file = `${path}.offthread.${format === 'module' ? 'mjs' : 'cjs'}`;
  const module = new (builtin('node:module'))(file) as NodeJS.Module & { _compile(...args: string[]): void };
  module._compile(source, file, format);
  return module.exports as Exports;
}
