import { builtin } from './builtin.js';

/** Threads inherit it: their own `process.argv[1]` is offthread's entry. */
const PROGRAM = 'offthread.program';

/** `import.meta.url`, which a CommonJS bundle does not have. */
export function ownUrl(): string | undefined {
  return import.meta.url;
}

/** Tells the threads started from now on where the program is, so that they find its packages. */
export function shareProgramPath(path = programPath()): void {
  builtin('node:worker_threads').setEnvironmentData(PROGRAM, path);
}

export function programPath(): string {
  const inherited = builtin('node:worker_threads').getEnvironmentData(PROGRAM) as string | undefined;
  try {
    // A command on the PATH is a link into its package.
    return inherited ?? builtin('node:fs').realpathSync(process.argv[1]);
  } catch {
    return `${process.cwd()}/`;
  }
}

export function requireFrom(base = ownUrl() ?? programPath()): NodeJS.Require {
  return builtin('node:module').createRequire(base);
}

/** Where the program's packages may be that offthread cannot see, in a linked or isolated install. */
export function programBases(): string[] {
  return [programPath(), `${process.cwd()}/`];
}

/** Looks from each of `bases`, then beside offthread and the program. */
export function findPackage(name: string, ...bases: string[]): string | undefined {
  for (const base of [...bases, ownUrl(), ...programBases()]) {
    try {
      return requireFrom(base).resolve(name);
    } catch {
      // Not from there; try the next.
    }
  }
  return undefined;
}

/** The file that a URL means. `./task.js` may be `./task.ts` before it is compiled, and the reverse after. */
export function locate(specifier: string): string {
  if (!specifier.startsWith('file:') || isFile(specifier)) return specifier;
  const [, stem, kind = '', query] = /^([^?#]*?)(?:\.([cm]?)[jt]sx?)?([?#].*|)$/.exec(specifier)!;
  const endings = [`.${kind}ts`, '.tsx', `.${kind}js`, '/index.ts', '/index.js'];
  return endings.map((ending) => stem + ending + query).find(isFile) ?? specifier;
}

export function isFile(url: string): boolean {
  try {
    return builtin('node:fs').statSync(toPath(url)).isFile();
  } catch {
    return false;
  }
}

/** What `require` takes for a specifier. */
export function toPath(specifier: string): string {
  return specifier.startsWith('file:') ? builtin('node:url').fileURLToPath(specifier) : specifier;
}

export function toUrl(path: string): string {
  return builtin('node:url').pathToFileURL(path).href;
}

/** The options that Node was started with, which threads inherit. */
export function nodeFlags(): string[] {
  const fromEnvironment = process.env.NODE_OPTIONS?.match(/(?:"[^"]*"|\S)+/g) ?? [];
  return [...process.execArgv, ...fromEnvironment.map((flag) => flag.replaceAll('"', ''))];
}
