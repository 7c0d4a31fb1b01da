// The source as JavaScript, file by file, for the steps that come before bundling.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { transform } from 'esbuild';
import { filesUnder, root } from './project.js';

export const src = join(root, 'src');
export const IMPORT = /^import \{([^}]*)\} from "(\.[^"]+)";\n/gm;
const NAMESPACE_IMPORT = /^import \* as (\w+) from "(\.[^"]+)";\n/gm;

export const fileOf = (importer, specifier) => join(dirname(importer), specifier.replace(/js$/, 'ts'));

/** Gives `[name, alias]` for each name in the braces of an import or export. */
export const namesIn = (list) =>
  [...list.matchAll(/([\w$]+)(?: as ([\w$]+))?/g)].map(([, name, alias]) => [name, alias ?? name]);

/** A map from each file's path to its code, without types, and so with only the imports that exist at run time. */
export async function readSources() {
  const files = filesUnder(src, ['plugins']).filter((file) => file.endsWith('.ts'));
  const tsconfigRaw = readFileSync(join(root, 'tsconfig.json'), 'utf8');
  const strip = async (file) => (await transform(readFileSync(file, 'utf8'), { loader: 'ts', tsconfigRaw })).code;
  const sources = new Map(await Promise.all(files.map(async (file) => [file, await strip(file)])));
  return mapSources(sources, (file, code) => inlineNumbers(file, code, sources));
}

export async function mapSources(sources, change) {
  return new Map(await Promise.all([...sources].map(async ([file, code]) => [file, await change(file, code)])));
}

/** An esbuild plugin that bundles these in place of the files. */
export function fromSources(sources) {
  const setup = (bundler) => {
    // A step before this one may have added a module that is not on disk.
    bundler.onResolve({ filter: /\.[jt]s$/ }, ({ importer, path }) => {
      const file = isAbsolute(path) ? path : fileOf(importer, path);
      return sources.has(file) && !existsSync(file) ? { path: file } : undefined;
    });
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => ({ contents: sources.get(path), resolveDir: dirname(path) }));
  };
  return { name: 'from-sources', setup };
}

/** Writes `Frame.Result` and `Tag.Null` as the numbers that they are, as a compiler does for a `const enum`. */
async function inlineNumbers(file, code, sources) {
  const define = {};
  for (const [, list, specifier] of code.matchAll(IMPORT)) {
    for (const [name, local] of namesIn(list)) {
      const members = new RegExp(`^export const ${name} = \\{([^{}]*)\\};`, 'm').exec(
        sources.get(fileOf(file, specifier)),
      );
      const entries = members?.[1].replace(/\/\*[^]*?\*\/|\/\/.*/g, '').split(',') ?? [];
      const numbers = entries.map((entry) => /^\s*([A-Z]\w*): (\d+)\s*$/.exec(entry));
      for (const [, key, value] of numbers.filter(Boolean)) define[`${local}.${key}`] = value;
    }
  }
  const rest = code.replace(NAMESPACE_IMPORT, (statement, local, specifier) => {
    const module = sources.get(fileOf(file, specifier));
    const numbers = [...module.matchAll(/^export const (\w+) = (\d+);/gm)];
    if (numbers.length !== module.match(/^export /gm).length) return statement;
    for (const [, key, value] of numbers) define[`${local}.${key}`] = value;
    return '';
  });
  if (Object.keys(define).length === 0) return code;
  // `define` leaves bound names alone, so the imports are kept out of its sight.
  const imports = rest.match(IMPORT)?.join('') ?? '';
  return imports + (await transform(rest.replace(IMPORT, ''), { define })).code;
}
