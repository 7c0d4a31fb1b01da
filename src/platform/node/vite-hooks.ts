// Module hooks that compile TypeScript with a vitest project's own Vite. Node runs them on a thread of its own.
import { readFileSync } from 'node:fs';
import type { InitializeHook, LoadHook, ResolveHook } from 'node:module';
import { fileURLToPath } from 'node:url';

type Transform = (code: string, path: string, options: object) => Promise<{ code: string; map?: object }>;

const TYPESCRIPT = /^file:[^?#]*\.m?tsx?([?#]|$)/;
let transform: Transform;

export const initialize: InitializeHook<string> = async (manifest) => {
  const vite = (await import(new URL('dist/node/index.js', manifest).href)) as Record<string, Transform>;
  transform = vite.transformWithOxc ?? vite.transformWithEsbuild;
};

export const resolve: ResolveHook = async (specifier, context, next) => {
  const isRelative = /^\.\.?(\/|$)/.test(specifier) && TYPESCRIPT.test(context.parentURL ?? '');
  const stem = specifier.replace(/\.m?jsx?$/, '');
  const endings = isRelative ? ['.ts', '.mts', '.tsx', '.js', '/index.ts', '/index.js'] : [];
  let failure: unknown;
  for (const candidate of [specifier, ...endings.map((ending) => stem + ending)]) {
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
  const options = { sourcemap: true, target: `node${process.versions.node}` };
  const { code, map } = await transform(readFileSync(path, 'utf8'), path, options);
  const inlineMap = Buffer.from(JSON.stringify({ ...map, sources: [url] })).toString('base64');
  const source = `${code}\n//# ${'sourceMappingURL'}=data:application/json;base64,${inlineMap}`;
  return { format: 'module', source, shortCircuit: true };
};
