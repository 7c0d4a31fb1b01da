// Gets TypeScript to load on this thread. A loader that the program was started with does not reach threads on every
// Node, and a test runner's never does.
import { IMPORT_FORM, PLUGIN_ADVICE } from '../bundle.js';
import { perThread } from '../per-thread.js';
import { builtin } from './builtin.js';
import { findPackage, isFile, locate, nodeFlags, ownUrl, requireFrom, toUrl } from './resolve.js';
import type * as ViteHooks from './vite-hooks.js';

/**
 * What compiles TypeScript here. `host` is the runtime itself or a test runner's sandbox; `hooks` serves `import`,
 * and `require` only that; `stripping` is Node's own, for erasable syntax.
 */
export type Loader = 'host' | 'hooks' | 'require' | 'stripping' | 'none';

type Resolve = (specifier: string, context: { parentURL?: string }) => unknown;
type RegisterHooks = (hooks: { resolve(...args: [...Parameters<Resolve>, Resolve]): unknown }) => void;

// Not a literal in place, so that bundlers do not try to follow it.
const VITE_HOOKS = './vite-hooks.js';

const INSTALL = 'install tsx (npm install tsx)';
const NO_LOADER = `To load TypeScript, ${INSTALL}, or let Node 22.18 or later strip the types.`;
const MISSING_FILE = `If a bundler left it out, name it by a function such as ${IMPORT_FORM}. ${PLUGIN_ADVICE}`;
const ALIAS_UNDER_VITEST = `If that is a path alias, ${INSTALL} for those of tsconfig.json, or add the plugin offthread/vite.`;

export function isTypeScript(url: string): boolean {
  return /^[^?#]*\.[cm]?tsx?([?#]|$)/.test(url);
}

/** Sets up a loader, if the module needs one. Under tsx any module may import TypeScript or a path alias. */
export function loaderFor(url: string): Loader | undefined {
  if (!isTypeScript(url) && (tsxFlags().length === 0 || builtin('node:module').isBuiltin(url))) return undefined;
  return perThread('loader', () => startLoader(url));
}

/** Node's hooks that run on this thread, and so can serve a blocked one. */
export function synchronousHooks(): RegisterHooks | undefined {
  return (builtin('node:module') as { registerHooks?: RegisterHooks }).registerHooks;
}

// tsx goes before Node's stripping: it starts about as fast, and a failed import is cached, so it could not be second.
function startLoader(url: string): Loader {
  if (isOtherRuntime() || isSandboxed()) return 'host';
  if (hasImportHooks()) return 'hooks';
  const hasRequireHook = '.ts' in requireFrom().extensions;
  if (hasRequireHook && tsxFlags().length === 0) return 'require';
  if (startTsx(url, hasRequireHook) || startVite(url)) return 'hooks';
  if (!(process.features as { typescript?: unknown }).typescript) return 'none';
  resolveSiblings();
  return 'stripping';
}

export function isOtherRuntime(): boolean {
  return 'Bun' in globalThis || 'Deno' in globalThis;
}

function isSandboxed(): boolean {
  return builtin('node:vm').runInThisContext('globalThis') !== globalThis;
}

/** A TypeScript loader also finds a file that is named without its extension, which Node never does. */
function hasImportHooks(): boolean {
  try {
    return import.meta.resolve(ownUrl()!.replace(/\.js$/, '')) === ownUrl() && ownUrl()!.endsWith('.js');
  } catch {
    return false;
  }
}

/** How the program was given tsx: by name or, as the tsx command does it, by a path into the package. */
function tsxFlags(): string[] {
  const values = nodeFlags().map((flag) => flag.replace(/^--[\w-]+=/, ''));
  return values.filter((value) => /^tsx(\/|$)|[\\/]tsx[\\/]dist[\\/]/.test(value));
}

function startTsx(url: string, hasRequireHook: boolean): boolean {
  const manifest = findPackage('tsx/package.json', ...tsxFlags(), url);
  if (manifest === undefined) return false;
  const require = requireFrom(manifest);
  const { exports } = require(manifest) as { exports: Record<string, { import: { default: string } }> };
  // The ES module builds: `--import tsx` has loaded them already, and the CommonJS one cannot find its own hooks.
  for (const api of hasRequireHook ? ['./esm/api'] : ['./cjs/api', './esm/api']) {
    (require(exports[api].import.default) as { register(): void }).register();
  }
  return true;
}

/** A vitest project need not have tsx, but it has Vite's compiler. */
function startVite(url: string): boolean {
  const vitest = process.env.VITEST && findPackage('vitest/package.json', url);
  const vite = vitest && findPackage('vite/package.json', vitest);
  if (!vite) return false;
  process.setSourceMapsEnabled(true);
  const registerHooks = synchronousHooks();
  const compiler = registerHooks && findPackage('rolldown/utils', vite);
  if (compiler) {
    const require = requireFrom();
    const { transformSync } = require(compiler) as { transformSync: ViteHooks.TransformSync };
    registerHooks((require(VITE_HOOKS) as typeof ViteHooks).synchronous(transformSync));
  } else registerAsynchronous(vite);
  return true;
}

/** Vite 7 and earlier compile only asynchronously, which takes `module.register`. Node 26 deprecates that. */
function registerAsynchronous(vite: string): void {
  // The warning would come once for each thread, about a call that the user cannot change.
  const { noDeprecation } = process;
  if (!noDeprecation) process.noDeprecation = true;
  try {
    builtin('node:module').register(VITE_HOOKS, { parentURL: ownUrl(), data: toUrl(vite) });
  } finally {
    if (!noDeprecation) process.noDeprecation = false;
  }
}

/** Lets TypeScript import `./x.ts` as `./x.js` or `./x`, as it does under every other loader. */
function resolveSiblings(): void {
  synchronousHooks()?.({
    resolve(specifier, context, next) {
      const { parentURL = '' } = context;
      if (!/^\.\.?(\/|$)/.test(specifier) || !isTypeScript(parentURL)) return next(specifier, context);
      const named = new URL(specifier, parentURL).href;
      const found = locate(named);
      return found === named ? next(specifier, context) : { url: found, shortCircuit: true };
    },
  });
}

/** Why a blocked thread cannot load TypeScript. A loader that went unnoticed may yet serve `import`. */
export function cannotRequire(loader: Loader): Error {
  if (loader === 'none' && !nodeFlags().some((flag) => /^--(import|(experimental-)?loader)/.test(flag))) {
    return new Error(`It is TypeScript, and there is no loader. ${NO_LOADER}`);
  }
  return Object.assign(new Error('Its loader needs the event loop.'), { code: 'ERR_REQUIRE_ASYNC_MODULE' });
}

/** Adds the remedy to an error that comes from a bundler, from having no loader, or from a loader's limits. */
export function explainFailure(error: unknown, url: string, loader: Loader | undefined): unknown {
  const { code, message } = (error ?? {}) as { code?: string; message?: string };
  const isMissing = url.startsWith('file:') && !isFile(url);
  const remedy = isMissing ? MISSING_FILE : remedyFor(`${code} ${message}`, loader);
  if (remedy === undefined) return error;
  return Object.assign(new Error(`${message}\n${remedy}`, { cause: error }), { code });
}

function remedyFor(failure: string, loader: Loader | undefined): string | undefined {
  if (/^ERR_UNKNOWN_FILE_EXTENSION .*"\.[cm]?tsx?"/.test(failure)) {
    if (loader === undefined) return `To import TypeScript from JavaScript, ${INSTALL} and run node --import tsx.`;
    return loader === 'none' ? NO_LOADER : `To load this file, ${INSTALL}.`;
  }
  if (loader === 'hooks' && process.env.VITEST && /Cannot find (package|module '[^./])/.test(failure))
    return ALIAS_UNDER_VITEST;
  if (loader !== 'stripping') return undefined;
  if (/^ERR_UNSUPPORTED_\w*TYPE/.test(failure)) return `Node only strips types. To load this file, ${INSTALL}.`;
  if (/not provide an export named/.test(failure)) return `If that is a type, write import type, or ${INSTALL}.`;
  if (/Cannot find package/.test(failure)) return `If that is a path alias from tsconfig.json, ${INSTALL}.`;
  return undefined;
}
