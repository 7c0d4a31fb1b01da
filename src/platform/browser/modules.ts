import { show } from '../../options.js';
import { IMPORT_FORM, loadFromBundle, type Bundle, type BundleMain } from '../bundle.js';
import { scriptUrl } from './script-url.js';

/** Turns a URL or a name into the one string that every thread loads the module by. */
export function moduleSpecifier(module: string | URL): string {
  const name = typeof module === 'string' ? module : (module as URL | undefined)?.href;
  if (!name) {
    throw new TypeError(`Name a module by a function such as ${IMPORT_FORM}, a URL or a string, not ${show(module)}.`);
  }
  if (/^\.\.?(\/|$)/.test(name)) {
    throw new TypeError(
      `A relative path means nothing on another thread. Use new URL('${name}', import.meta.url), or a function such as ${IMPORT_FORM}.`,
    );
  }
  return name.startsWith('/') ? new URL(name, location.origin).href : name;
}

/** The URL of the file that called into offthread. In a bundle, that is the folder of this very code. */
export function callerUrl(): string | undefined {
  const files = new Error().stack?.match(/[\w-]+:\/\/\S+?(?=(:\d+)+\)?$)/gm) ?? [];
  const folderOf = (url: string): string => url.replace(/[^/]*$/, '');
  return files.find((file) => folderOf(file) !== folderOf(files[0]!)) ?? files[0];
}

/** A page cannot read its own scripts at once, so it has to trust the stack. */
export function mayHoldImport(_file: string, _request: string): boolean {
  return true;
}

/** The specifier for `import(request)` in the file `parent`. */
export function resolveImport(request: string, parent: string | undefined, _isFromVite: boolean): string {
  return /^\.{0,2}\//.test(request) ? new URL(request, parent ?? location.href).href : request;
}

/** Where a thread finds a bundle's script. A worker cannot import packages by name. */
export function bundleLocation(bundle: Bundle): string {
  return `file ${scriptUrl(bundle.standalone ?? bundle)}`;
}

function load(url: string): Promise<object> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ url) as Promise<object>;
}

export async function importModule(specifier: string): Promise<object> {
  return specifier.includes('\n') ? fromBundle(specifier) : load(specifier);
}

/** A browser loads files only asynchronously, but a bundle that is open may have the module at hand. */
export function requireModule(specifier: string): object {
  const module = specifier.includes('\n') ? fromBundle(specifier) : undefined;
  if (module instanceof Promise) module.catch(() => {});
  else if (module) return module;
  throw Object.assign(new Error(`${specifier} has not been loaded yet.`), { code: 'ERR_REQUIRE_ASYNC_MODULE' });
}

function fromBundle(specifier: string): object | Promise<object> {
  return loadFromBundle(
    specifier,
    async (location) => ((await load(location.split(' ')[1])) as { default: BundleMain }).default,
  );
}
