import { show } from '../../options.js';

/** Turns what a user names a module by into the one string that every thread loads it by. */
export function moduleSpecifier(module: string | URL): string {
  const name = typeof module === 'string' ? module : (module as URL | undefined)?.href;
  if (!name) throw new TypeError(`A module is named by a URL or a string, but this is ${show(module)}.`);
  if (/^\.\.?(\/|$)/.test(name)) {
    throw new TypeError(`A relative path means nothing on another thread. Use new URL('${name}', import.meta.url).`);
  }
  return name.startsWith('/') ? new URL(name, location.origin).href : name;
}

export function importModule(specifier: string): Promise<object> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ specifier) as Promise<object>;
}

/** A browser loads modules only asynchronously. */
export function requireModule(specifier: string): object {
  throw Object.assign(new Error(`${specifier} has not been loaded yet.`), { code: 'ERR_REQUIRE_ASYNC_MODULE' });
}
