// Turns a bundler's output into the script that threads run, and that into the object that a program holds.
import { isBuiltin } from 'node:module';
import { isAbsolute, relative } from 'node:path';
import type { ImportDeclaration } from '@babel/types';
import MagicString from 'magic-string';
import type { Bundle, Script } from '../platform/bundle.js';
import { isNativeAddon, packageFolder, packageName } from './packages.js';
import { toPosix } from './rewrite.js';
import { parseSource, walk } from './scan.js';

/** The script's parameter: see `BundleMain`. */
export const HOST = '__offthread__';
/** Stands for `import.meta`, and is as long. */
const META = '$importMeta';
/** Past this size, the copy with packages built in costs every program more than it is likely to help one. */
const LARGEST_STANDALONE = 2 * 2 ** 20;

export interface RawSourceMap {
  sources: string[];
  mappings: string;
}

/** One ES module without exports, or a plain script, that was built from `tableSource`. */
export interface Output {
  code: string;
  /** With absolute paths. */
  map?: RawSourceMap | undefined;
  /** The requests that the bundler left as they were, each with the folder that it was made from. */
  externals: [request: string, from: string][];
}

export interface Built {
  output: Output;
  packages: string[];
  standalone?: Output | undefined;
}

/** `require` lets a blocked thread load a module, but bundlers refuse it for one that awaits at its top level. */
export type LoadStyle = 'require' | 'import' | 'static';

/** The entry of the bundle for threads. `requests` has each module's id, and what the bundler finds it by. */
export function tableSource(requests: Map<string, string>, style: LoadStyle): string {
  const quoted = [...requests].sort().map((pair) => pair.map((text) => JSON.stringify(text)));
  const imports = style === 'static' ? quoted.map(([, from], index) => `import * as module${index} from ${from};`) : [];
  const loaders = quoted.map(
    ([id, from], index) => `${id}: () => ${style === 'static' ? `module${index}` : `${style}(${from})`}`,
  );
  return `${imports.join('\n')}\n${HOST}.provide({ ${loaders.join(', ')} });`;
}

/**
 * Builds the script as the host is configured. If that leaves packages out, it builds a second one with them inside,
 * because a later bundler cannot see the imports in a script, and may ship the program without those packages.
 */
export async function buildScripts(build: (withPackages: boolean) => Promise<Output>): Promise<Built> {
  const output = await build(false);
  const names = output.externals.flatMap(([request, from]) => {
    const name = packageName(request);
    return name && packageFolder(name, from) && !isNativeAddon(request, from) ? [name] : [];
  });
  if (names.length === 0) return { output, packages: [] };
  // A package is often external because it cannot be bundled.
  const standalone = await build(true).catch(() => undefined);
  const isUseful = standalone !== undefined && standalone.code.length <= LARGEST_STANDALONE;
  return { output, packages: [...new Set(names)].sort(), standalone: isUseful ? standalone : undefined };
}

export interface Placement {
  /** The folder of the program's output, if the script is to have a source map. */
  mapFolder?: string | undefined;
  isBrowser: boolean;
}

/** The code for a `Bundle`. */
export function bundleLiteral({ output, packages, standalone }: Built, placement: Placement): string {
  const encode = (built: Output, { mapFolder, isBrowser }: Placement): Script => {
    // A page would download the map with its code.
    if (isBrowser) return { text: scriptText(built) };
    // Some tools replace words such as `import.meta.url` even inside strings, but not in base64.
    return { base64: Buffer.from(scriptText(built, mapFolder)).toString('base64') };
  };
  const bundle: Bundle = { ...encode(output, placement), packages };
  if (standalone) bundle.standalone = encode(standalone, { ...placement, mapFolder: undefined });
  return JSON.stringify(bundle);
}

/** The output as the body of a function, which is how it gets its arguments, and can still await. */
export function scriptText({ code, map }: Output, mapFolder?: string): string {
  const { imports, body } = withoutModuleSyntax(code);
  const onNode =
    "{ url: require('node:url').pathToFileURL(__filename).href, filename: __filename, dirname: __dirname }";
  const head = [
    `export default async function (${HOST}) { 'use strict';`,
    `const ${META} = typeof __filename === 'string' ? ${onNode} : { url: location.href };`,
    // The code may declare a `require` of its own, so it gets a block.
    `${HOST}.require = (id) => require(id); {`,
    ...imports,
  ];
  const text = `${head.join(' ')}\n${body}\n}}\n`;
  if (map === undefined || mapFolder === undefined) return text;
  const sources = map.sources.map((path) => (isAbsolute(path) ? toPosix(relative(mapFolder, path)) : path));
  const moved = JSON.stringify({ ...map, sources, sourcesContent: undefined, mappings: `;${map.mappings}` });
  return `${text}//# ${'sourceMappingURL'}=data:application/json;base64,${Buffer.from(moved).toString('base64')}\n`;
}

/** Keeps all else in its line and column, so that the source map holds. */
function withoutModuleSyntax(code: string): { imports: string[]; body: string } {
  const text = new MagicString(code);
  const imports: string[] = [];
  walk(parseSource(code, 'bundle.js'), (node) => {
    const [start, end] = [node.start!, node.end!];
    if (node.type === 'ImportDeclaration') imports.push(importAsStatement(node));
    if (node.type === 'MetaProperty' && node.meta.name === 'import') text.overwrite(start, end, META);
    else if (/^(Import|Export.*)Declaration$|^InterpreterDirective$/.test(node.type)) {
      text.overwrite(start, end, `;${code.slice(start + 1, end).replace(/./g, ' ')}`);
    }
  });
  return { imports, body: text.toString().replace(/\n\/\/# sourceMappingURL=.*\s*$/, '') };
}

function importAsStatement({ source, specifiers, attributes }: ImportDeclaration): string {
  const from = JSON.stringify(source.value);
  const options = attributes?.length ? `, { with: { type: ${JSON.stringify(attributes[0].value.value)} } }` : '';
  const namespace =
    isBuiltin(source.value) || source.value.endsWith('.node')
      ? `((exports) => ({ ...exports, default: exports }))(${HOST}.require(${from}))`
      : `(await import(${from}${options}))`;
  const bindings = specifiers.map((specifier) => {
    if (specifier.type === 'ImportNamespaceSpecifier') return `${specifier.local.name} = ${namespace}`;
    const imported = specifier.type === 'ImportSpecifier' ? specifier.imported : { name: 'default' };
    return `${specifier.local.name} = ${namespace}[${JSON.stringify('name' in imported ? imported.name : imported.value)}]`;
  });
  return bindings.length > 0 ? `const ${bindings.join(', ')};` : `;${namespace};`;
}
