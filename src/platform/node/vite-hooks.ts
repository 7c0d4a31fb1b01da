// Module hooks that compile TypeScript with a vitest project's own Vite, in two forms: `synchronous` for
// `module.registerHooks`, and the other exports for `module.register`, which runs them on a thread of its own.
import { readFileSync } from 'node:fs';
import type { InitializeHook, LoadFnOutput, LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath } from 'node:url';

interface Compiled {
  code: string;
  map?: object;
  errors?: { message: string }[];
}

type Transform = (code: string, path: string, options: object) => Promise<Compiled>;
export type TransformSync = (path: string, code: string, options: object) => Compiled;
type Next<Result> = (specifier: string, context: object) => Result;

const TYPESCRIPT = /^file:[^?#]*\.m?tsx?([?#]|$)/;
const OPTIONS = { sourcemap: true, target: `node${process.versions.node}` };
let transform: Transform;

/** What an import may mean, in the order to try. TypeScript names `./x.ts` as `./x.js` or `./x`. */
function candidates(specifier: string, parentURL = ''): string[] {
  const isRelative = /^\.\.?(\/|$)/.test(specifier) && TYPESCRIPT.test(parentURL);
  const stem = specifier.replace(/\.m?jsx?$/, '');
  const endings = isRelative ? ['.ts', '.mts', '.tsx', '.js', '/index.ts', '/index.js'] : [];
  return [specifier, ...endings.map((ending) => stem + ending)];
}

function toModule(url: string, { code, map, errors }: Compiled): LoadFnOutput {
  if (errors?.length) throw new SyntaxError(errors.map(({ message }) => message).join('\n'));
  const inlineMap = Buffer.from(JSON.stringify({ ...map, sources: [url] })).toString('base64');
  const source = `${code}\n//# ${'sourceMappingURL'}=data:application/json;base64,${inlineMap}`;
  return { format: 'module', source, shortCircuit: true };
}

export const initialize: InitializeHook<string> = async (manifest) => {
  const vite = (await import(new URL('dist/node/index.js', manifest).href)) as Record<string, Transform>;
  transform = vite.transformWithOxc ?? vite.transformWithEsbuild;
};

export const resolve: ResolveHook = async (specifier, context, next) => {
  let failure: unknown;
  for (const candidate of candidates(specifier, context.parentURL)) {
    try {
      return await next(candidate, context);
    } catch (error) {
      failure ??= error;
    }
  }
  throw failure;
};

export const load: LoadHook = async (url, context, next) => {
  if (!TYPESCRIPT.test(url)) return next(url, context);
  const path = fileURLToPath(url);
  return toModule(url, await transform(readFileSync(path, 'utf8'), path, OPTIONS));
};

export function synchronous(transformSync: TransformSync): {
  resolve(specifier: string, context: { parentURL?: string }, next: Next<unknown>): unknown;
  load(url: string, context: object, next: Next<LoadFnOutput>): LoadFnOutput;
} {
  return {
    resolve(specifier, context, next) {
      let failure: unknown;
      for (const candidate of candidates(specifier, context.parentURL)) {
        try {
          return next(candidate, context);
        } catch (error) {
          failure ??= error;
        }
      }
      throw failure;
    },
    load(url, context, next) {
      if (!TYPESCRIPT.test(url)) return next(url, context);
      const path = fileURLToPath(url);
      return toModule(url, transformSync(path, readFileSync(path, 'utf8'), OPTIONS));
    },
  };
}
