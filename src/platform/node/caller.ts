// Resolves `() => import(…)` as the file that holds it would.
import type { Bundle, Script } from '../bundle.js';
import { builtin } from './builtin.js';
import { isFile, programBases, requireFrom, toPath, toUrl } from './resolve.js';

/** The files on the stack, innermost first. Code that has no file, such as the REPL's, gives `undefined`. */
function stackFiles(): (string | undefined)[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  // These are read-only under --frozen-intrinsics.
  const configure = (prepare: unknown, limit: number): void => {
    Reflect.set(Error, 'prepareStackTrace', prepare);
    Reflect.set(Error, 'stackTraceLimit', limit);
  };
  try {
    configure((_: Error, sites: NodeJS.CallSite[]) => sites, 20);
    const sites: unknown = new Error().stack;
    if (!Array.isArray(sites)) return [];
    const names = (sites as NodeJS.CallSite[]).map(
      (site) => site.getFileName() ?? site.getScriptNameOrSourceURL?.() ?? '',
    );
    // The parts of the library that are compiled on first use have such names.
    return names
      .filter((name) => !name.startsWith('offthread:'))
      .map((file) => {
        if (/^(file|https?):/.test(file)) return file.replace(/\?.*/, '');
        return builtin('node:path').isAbsolute(file) ? toUrl(file) : undefined;
      });
  } finally {
    configure(prepareStackTrace, stackTraceLimit);
  }
}

/** The URL of the file that called into offthread. */
export function callerUrl(): string | undefined {
  const files = stackFiles();
  const folderOf = (url: string | undefined): string | undefined => url?.replace(/[^/]*$/, '');
  const own = folderOf(files[0]);
  // Without thread.js beside it, this code is in a bundle, and so is its caller.
  if (!['thread.js', '../thread.js'].some((entry) => own && isFile(new URL(entry, own).href))) return files[0];
  const caller = files.find((file) => folderOf(file) !== own);
  // `node -e` and the REPL import from the working directory.
  return caller ?? (files.length > 0 && !isFile(process.argv[1] ?? '') ? toUrl(`${process.cwd()}/`) : undefined);
}

/** False if `file` is on the stack only because Bun has dropped a tail call's function, as far as its text tells. */
export function mayHoldImport(file: string, request: string): boolean {
  if (!('Bun' in globalThis) || !isFile(file)) return true;
  return builtin('node:fs').readFileSync(toPath(file), 'utf8').includes(request);
}

/** The specifier for `import(request)` in the file `parent`. Vite rewrites requests to paths from its root. */
export function resolveImport(request: string, parent: string | undefined, isFromVite: boolean): string {
  if (isFromVite && request.startsWith('/')) return fromViteRoot(request, parent);
  if (/^(\.\.?(\/|$)|\/)/.test(request)) return new URL(request, parent ?? 'file:///').href;
  if (/^[a-z]:[\\/]/i.test(request)) return toUrl(request);
  const isAbsolute = request.includes(':') || builtin('node:module').isBuiltin(request);
  return isAbsolute || parent === undefined ? request : `${request}\nfrom ${parent}`;
}

function fromViteRoot(request: string, parent: string | undefined): string {
  const { dirname, join } = builtin('node:path');
  const path = request.replace(/\?.*/, '');
  if (path.startsWith('/@fs/')) return toUrl(path.replace(/^\/@fs(\/(?=[a-z]:))?/i, ''));
  const ancestors: string[] = [];
  for (let folder = dirname(toPath(parent ?? '.')); folder !== ancestors[0]; folder = dirname(folder)) {
    ancestors.unshift(folder);
  }
  const vitest = Reflect.get(globalThis, '__vitest_worker__') as { config?: { root?: string } } | undefined;
  const urls = [vitest?.config?.root ?? process.cwd(), ...ancestors].map((root) => toUrl(join(root, path)));
  return urls.find(isFile) ?? urls[0];
}

/** Where a thread finds a bundle's script. It imports packages as the caller's file would. */
export function bundleLocation(bundle: Bundle): string {
  if (bundle.url) return `file ${bundle.url}`;
  const caller = callerUrl();
  const bases = [...(caller?.startsWith('file:') ? [caller] : []), ...programBases().map(toUrl)];
  const withPackages = bases.find((base) => bundle.packages?.every((name) => isInstalled(name, base)) ?? true);
  const script: Script = (withPackages ? bundle : bundle.standalone) ?? bundle;
  return `base64 ${withPackages ?? bases[0]} ${script.base64 ?? Buffer.from(script.text!).toString('base64')}`;
}

function isInstalled(name: string, base: string): boolean {
  return (requireFrom(base).resolve.paths(name) ?? []).some((folder) => isFile(`${folder}/${name}/package.json`));
}
