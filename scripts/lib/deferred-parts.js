// Most of the time to a first result is V8 parsing the library, once on the caller and again on the thread. So in the
// build for Node, code that a plain call does not need is shipped as text, and compiled on first use.
//
// Text in the same file, unlike a second file, loads synchronously on a blocked thread, and no bundler or file tracer can
// leave it behind. The source keeps its ordinary imports: `Actor`, imported from a part, becomes `part.exports.Actor`.
import { join, relative, sep } from 'node:path';
import { build, transform } from 'esbuild';
import { entries } from './entries.js';
import { minifyScript, restoreConstants, splitModule, toAscii } from './output-text.js';
import { root } from './project.js';
import { fileOf, fromSources, IMPORT, mapSources, namesIn, src } from './sources.js';

/** By path under src/; the first match wins. An entry is never deferred, nor a file that is re-exported from outside its part. */
const PARTS = {
  actors: /^actors\/(?!serve\.|register\.)/,
  parallel: /^parallel\//,
  inline: /^pool\/inline-/,
  nested: /^nested\/(?!link-broker|provide)/,
  messages: /^(pool\/(push-|in-flight)|thread\/pushed-|transport\/(message-link|call-message))/,
  pieces: /^transport\/piece-link/,
  pinning: /^(pool\/(pinn|keys|long-running|broadcast)|transport\/pinned-)/,
  shutdown: /^pool\/shutdown/,
  pool: /^(pool\/(?!bind\.)|nested\/link-broker|transport\/(queue-writer|segment-allocator))/,
  thread: /^(thread\/|actors\/serve\.)/,
  modules: /^target\/(callable|modules)\./,
  naming: /^target\/import-text\./,
  values: /^wire\/(write-(other|containers|memory)|class-codec)\./,
  live: /^live\/(?!iterable\.|kind\.)/,
  sync: /^sync\/(?!identity\.)/,
  combinators: /^task\/(composite|deadlock-search|schedule|continue-with|iterate-result|aggregate)\./,
  functions: /^target\/(inline-function|each)\./,
};

const RE_EXPORT = /^export (?:\*|\{[^}]*\w[^}]*\}) from "(\.[^"]+)";/gm;
const STUB = 'deferred:';

/** Gives the sources with their imports from parts rewritten, and the esbuild plugin that makes the parts. */
export async function deferParts(plainSources) {
  const partOf = assignParts(plainSources);
  /** For each part, what other code imports from it: the file of each name. */
  const exported = new Map(Object.keys(PARTS).map((part) => [part, new Map()]));
  const sources = await mapSources(plainSources, (file, code) => redirectImports(file, code, partOf, exported));
  const setup = (bundler) => {
    bundler.onResolve({ filter: /^deferred:/ }, ({ path }) => ({ path, namespace: 'part', sideEffects: false }));
    bundler.onLoad({ filter: /./, namespace: 'part' }, async ({ path }) => {
      const part = path.slice(STUB.length);
      const code = await bundlePart(part, exported.get(part), partOf, sources);
      return { contents: await writeStub(part, code), resolveDir: src };
    });
  };
  return { sources, plugin: { name: 'deferred-parts', setup } };
}

function assignParts(sources) {
  const matching = (file) =>
    Object.keys(PARTS).find((part) => PARTS[part].test(relative(src, file).replaceAll(sep, '/')));
  const eager = new Set(entries.map(({ source }) => join(root, source)));
  const partOf = (file) => (eager.has(file) ? undefined : matching(file));
  // A re-export needs its value as the module loads. A file that becomes eager may re-export others in turn.
  for (let before = 0; before < eager.size;) {
    before = eager.size;
    for (const [file, code] of sources) {
      for (const [, specifier] of code.matchAll(RE_EXPORT)) {
        const from = fileOf(file, specifier);
        if (partOf(from) !== partOf(file)) eager.add(from);
      }
    }
  }
  return partOf;
}

/** Rewrites each use of a name that comes from another part, and records that name in `exported`. */
async function redirectImports(file, code, partOf, exported) {
  const define = {};
  const used = new Set();
  const rest = code.replace(IMPORT, (statement, list, specifier) => {
    const from = fileOf(file, specifier);
    const part = partOf(from);
    if (namesIn(list).length === 0) return '';
    if (part === undefined || part === partOf(file)) return statement;
    for (const [name, local] of namesIn(list)) {
      const other = exported.get(part).get(name) ?? from;
      if (other !== from) throw new Error(`${from} and ${other} both export ${name} from one part. Rename one.`);
      exported.get(part).set(name, from);
      define[local] = `${part}Part.exports.${name}`;
    }
    used.add(part);
    return '';
  });
  if (used.size === 0) return rest;
  const imports = [...used].map((part) => `import { ${part}Part } from "${STUB}${part}";\n`);
  return imports.join('') + (await transform(rest, { define })).code;
}

/** The part as one ES module, which imports by absolute path whatever is outside it. */
async function bundlePart(part, exports, partOf, sources) {
  const keepOutside = (bundler) => {
    bundler.onResolve({ filter: /^deferred:/ }, ({ path }) => ({ path, external: true }));
    bundler.onResolve({ filter: /^\./ }, ({ importer, path }) => {
      const file = fileOf(importer, path);
      return { path: file, external: partOf(file) !== part };
    });
  };
  const contents = [...exports]
    .sort()
    .map(([name, file]) => `export { ${name} } from ${JSON.stringify(file)};`)
    .join('\n');
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: src },
    bundle: true,
    write: false,
    format: 'esm',
    platform: 'node',
    target: 'node20.19',
    plugins: [{ name: 'keep-outside', setup: keepOutside }, fromSources(sources)],
  });
  return outputFiles[0].text;
}

/** A module that imports what the part does, and holds the rest of it as the body of a function. */
async function writeStub(part, code) {
  const { imports, exports, body } = splitModule(await restoreConstants(toAscii(code)));
  // esbuild imports a name afresh, under another alias, for each file that uses it.
  const statements = new Map();
  const define = {};
  for (const statement of imports) {
    const [, list = '', from] = /^import (?:\{([^}]*)\} from )?(".*");/.exec(statement);
    for (const [name, local] of namesIn(list)) {
      const key = `${name} ${from}`;
      if (statements.has(key)) define[local] = statements.get(key).local;
      else statements.set(key, { local, text: `import { ${name} as ${local} } from ${from};` });
    }
  }
  const locals = [...statements.values()].map(({ local }) => local);
  const result = `return {${namesIn(exports).map(([local, name]) => `${name}:${local}`)}};`;
  const script = await minifyScript(body, define);
  const source = `"use strict";const [${locals}]=imports;\n${script}${result}\n//# sourceURL=offthread:${part}`;
  // A part that uses `import.meta` must fail the build, and not a user's first call.
  new Function('imports', source);
  return `${[...statements.values()].map(({ text }) => text).join('\n')}
    import { DeferredPart } from './platform/node/deferred-part.js';
    export const ${part}Part = /* @__PURE__ */ new DeferredPart(${JSON.stringify(source)}, () => [${locals}]);`;
}
