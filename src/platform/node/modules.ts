import { show } from '../../options.js';
import { builtin } from './builtin.js';

const TYPESCRIPT = /\.[cm]?tsx?$/;
/** What Node's own loader says when TypeScript needs more than it can do. */
const NEEDS_LOADER = /^ERR_(UNKNOWN_FILE_EXTENSION|UNSUPPORTED_.*(TYPESCRIPT|TYPE_STRIPPING).*|MODULE_NOT_FOUND)$/;

/** Turns what a user names a module by into the one string that every thread loads it by. */
export function moduleSpecifier(module: string | URL): string {
  const name = typeof module === 'string' ? module : (module as URL | undefined)?.href;
  if (!name) throw new TypeError(`A module is named by a URL or a string, but this is ${show(module)}.`);
  if (/^\.\.?([\\/]|$)/.test(name)) {
    throw new TypeError(`A relative path means nothing on another thread. Use new URL('${name}', import.meta.url).`);
  }
  if (/^([a-z]:[\\/]|\\\\)/i.test(name)) return builtin('node:url').pathToFileURL(name, { windows: true }).href;
  if (name.startsWith('/')) return builtin('node:url').pathToFileURL(name).href;
  return name.startsWith('file:') ? new URL(name).href : name;
}

export async function importModule(specifier: string): Promise<object> {
  const url = locate(specifier);
  return commonJsExports(url, await importAny(url));
}

/** Node finds only the CommonJS exports that it can see in the source text. `module.exports` has them all. */
function commonJsExports(url: string, namespace: { default?: unknown }): object {
  const exports = namespace.default;
  if (Object(exports) !== exports || /^(node|data):/.test(url)) return namespace;
  const path = findPackage(url.startsWith('file:') ? builtin('node:url').fileURLToPath(url) : url);
  return path && requireFrom(import.meta.url).cache[path]?.exports === exports ? (exports as object) : namespace;
}

async function importAny(url: string): Promise<object> {
  if (!TYPESCRIPT.test(url.replace(/[?#].*/, ''))) return importPackageAware(url);
  const stripsTypes = Boolean((process.features as { typescript?: unknown }).typescript);
  // tsx goes first where it is installed: a failed import is cached, so it could not be the second try.
  const missingLoader = await (loader ??= registerTsx());
  try {
    return await load(url);
  } catch (error) {
    if (!missingLoader || !NEEDS_LOADER.test(codeOf(error))) throw error;
    const remedy = stripsTypes ? '' : ', or use a Node that strips types (22.18 or later)';
    const message = `${(error as Error).message}\nTo load this TypeScript, install tsx (npm install tsx)${remedy}.`;
    throw Object.assign(new Error(message, { cause: error }), { code: codeOf(error) });
  }
}

/** For a blocked thread, which cannot await. Throws where the module can only be loaded asynchronously. */
export function requireModule(specifier: string): object {
  const url = locate(specifier);
  return requireFrom(import.meta.url)(url.startsWith('file:') ? builtin('node:url').fileURLToPath(url) : url) as object;
}

/** TypeScript names `./task.ts` as `./task.js`. */
function locate(specifier: string): string {
  if (!specifier.startsWith('file:')) return specifier;
  const { existsSync } = builtin('node:fs');
  if (existsSync(new URL(specifier))) return specifier;
  const sources = ['.$1ts', '.tsx'].map((extension) => specifier.replace(/\.([cm]?)jsx?(?=$|[?#])/, extension));
  return sources.find((source) => existsSync(new URL(source))) ?? specifier;
}

/** A package is looked for beside offthread, then beside the program: a linked or isolated install differs. */
async function importPackageAware(specifier: string): Promise<object> {
  try {
    return await load(specifier);
  } catch (error) {
    const path = codeOf(error) === 'ERR_MODULE_NOT_FOUND' && !specifier.includes(':') && findPackage(specifier);
    if (!path) throw error;
    return load(builtin('node:url').pathToFileURL(path).href);
  }
}

function findPackage(name: string): string | undefined {
  for (const base of [import.meta.url, process.argv[1], `${process.cwd()}/`]) {
    try {
      return requireFrom(base).resolve(name);
    } catch {
      // Not from there; try the next.
    }
  }
  return undefined;
}

let loader: Promise<boolean> | undefined;

/** Resolves to whether tsx is missing. A loader given to the parent does not reach its threads on every Node. */
async function registerTsx(): Promise<boolean> {
  if ('Bun' in globalThis || 'Deno' in globalThis) return false;
  if (!findPackage('tsx/package.json')) return true;
  process.setSourceMapsEnabled(true);
  for (const api of ['tsx/cjs/api', 'tsx/esm/api']) {
    const loaded = (await importPackageAware(api)) as { register?(): void; default?: { register(): void } };
    (loaded.register ?? loaded.default?.register)?.();
  }
  return false;
}

function load(specifier: string): Promise<object> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ specifier) as Promise<object>;
}

function requireFrom(base: string): NodeJS.Require {
  return builtin('node:module').createRequire(base);
}

function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}
