import { show } from '../options.js';
import {
  bundleLocation,
  callerUrl,
  IMPORT_FORM,
  mayHoldImport,
  moduleSpecifier,
  PLUGIN_ADVICE,
  resolveImport,
  type Bundle,
} from '../platform/index.js';
import { readImport } from './import-text.js';

/** `() => import('./x.js')`. It names a module and gives its type; only `InlineExecutor` calls it. */
export type ModuleImport<M> = () => Promise<M>;

/** What a plugin adds to such a function: the URL of the module's chunk, or its id in a bundle for threads. */
interface Tagged {
  offthread?: string | { id: string; bundle: Bundle };
}

/** Turns any form that `bind` takes into the specifier that threads load. `base` is the file that holds the import. */
export function nameModule(module: string | URL | ModuleImport<unknown>, base?: string | URL): string {
  if (typeof module !== 'function') return moduleSpecifier(module);
  const { offthread: tag } = module as Tagged;
  if (typeof tag === 'string') return tag;
  if (tag) return `${tag.id}\n${(tag.bundle.location ??= bundleLocation(tag.bundle))}`;

  const source = Function.prototype.toString.call(module);
  const request = readImport(source);
  if (request === undefined) {
    const text = source.replace(/\s+/g, ' ');
    throw new TypeError(
      `The function that names a module must return one literal import, as in ${IMPORT_FORM}, but it is ` +
        `${text.length > 100 ? `${text.slice(0, 100)}...` : text}. For a computed name, pass a URL. ${PLUGIN_ADVICE}`,
    );
  }
  const parent = base === undefined ? callerUrl() : moduleSpecifier(base);
  if (parent !== undefined && !/^\w+:\//.test(parent)) {
    throw new TypeError(`The second argument of bind is import.meta.url or __filename, but this is ${show(base)}.`);
  }
  if (request.startsWith('.') && (parent === undefined || (base === undefined && !mayHoldImport(parent, request)))) {
    throw new TypeError(
      `The file that imports '${request}' is not known. Give bind import.meta.url as a second argument.`,
    );
  }
  return resolveImport(request, parent, source.includes('__vite_ssr_'));
}
