import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build, transform } from 'esbuild';
import { deferParts } from './deferred-parts.js';
import { entries } from './entries.js';
import { minifyModule, restoreClassNames, restoreConstants, toAscii } from './output-text.js';
import { pinGlobals } from './pinned-globals.js';
import { root } from './project.js';
import { fileOf, fromSources, mapSources, readSources } from './sources.js';

const nodePlatform = join(root, 'src/platform/node.ts');
const browserPlatform = join(root, 'src/platform/browser.ts');

// WebKit lacks these symbols. Compiled `using` looks for them on `Symbol`, and then under these registered names.
const DISPOSE_SYMBOLS = ['dispose', 'asyncDispose']
  .map((name) => `Symbol.${name} ?? Reflect.set(Symbol, "${name}", Symbol.for("Symbol.${name}"));`)
  .join('\n');

/** Writes dist/ (ES modules for Node), dist/cjs/ and dist/browser/. */
export async function writeBundles(dist) {
  const sources = await readSources();
  const parts = await deferParts(await pinGlobals(sources));
  const forNode = { platform: 'node', target: 'node20.19' };
  const [alone, together] = [true, undefined].map((value) =>
    entries.filter(({ standsAlone }) => standsAlone === value),
  );
  // Flat, because any chunk may look for thread.js beside itself.
  const modules = [
    ...(await bundle(together, parts.sources, { ...forNode, plugins: [parts.plugin, importOwnFiles(alone)] })),
    ...(await bundle(alone, sources, { ...forNode, splitting: false })),
  ];
  write(dist, await Promise.all(modules.map(finishForNode)));

  const loadable = modules.filter(({ entry }) => !entry || entry.specifier || entry.name === 'load');
  write(join(dist, 'cjs'), await Promise.all(loadable.map(toCommonJs)));

  if (!existsSync(browserPlatform)) return;
  const forBrowsers = entries.filter((entry) => entry.browser);
  const define = { 'globalThis.process': 'undefined' };
  const banner = { js: DISPOSE_SYMBOLS };
  const options = { platform: 'browser', target: 'es2022', define, plugins: [useBrowserPlatform], banner };
  const named = ({ code, ...module }) => ({ ...module, code: restoreClassNames(code) });
  write(join(dist, 'browser'), (await bundle(forBrowsers, sources, options)).map(named));
}

async function finishForNode({ code, ...module }) {
  return { ...module, code: module.entry ? restoreClassNames(code) : await minifyModule(code) };
}

async function bundle(roots, sources, { plugins = [], ...options }) {
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: Object.fromEntries(roots.map(({ name, source }) => [name, source])),
    outdir: 'dist',
    write: false,
    bundle: true,
    splitting: true,
    format: 'esm',
    packages: 'external',
    logLevel: 'warning',
    plugins: [fromSources(await reachIndex(sources)), ...plugins],
    ...options,
  });
  const finish = async ({ path, text }) => {
    const file = basename(path);
    const code = await restoreConstants(toAscii(text));
    return { file, code, entry: roots.find(({ name }) => file === `${name}.js`) };
  };
  return Promise.all(outputFiles.map(finish));
}

/**
 * esbuild makes a chunk for each set of entries that share a file, and every chunk adds to a thread's start. With the
 * other entries reaching all of the main one, a call needs three: the caller's, the thread's, and what they share.
 */
function reachIndex(sources) {
  const files = entries.filter(({ onIndex }) => onIndex).map(({ source }) => join(root, source));
  const statement = `\nimport {} from ${JSON.stringify(join(root, 'src/index.ts'))};`;
  return mapSources(sources, (file, code) => (files.includes(file) ? code + statement : code));
}

function importOwnFiles(ownEntries) {
  const resolve = ({ importer, path }) => {
    const entry = ownEntries.find(({ source }) => join(root, source) === fileOf(importer, path));
    return entry && { path: `./${entry.name}.js`, external: true, sideEffects: false };
  };
  return { name: 'own-files', setup: (bundler) => bundler.onResolve({ filter: /^\..*\.js$/ }, resolve) };
}

const useBrowserPlatform = {
  name: 'browser-platform',
  setup(bundler) {
    bundler.onResolve({ filter: /^\..*\/node\.js$/ }, ({ resolveDir, path }) =>
      join(resolveDir, path.replace(/js$/, 'ts')) === nodePlatform
        ? { path: browserPlatform, sideEffects: false }
        : undefined,
    );
  },
};

// jest refuses import() unless it is given a flag; its own require() also lets a test mock the module.
const IMPORT_SHIM = `const __import = (specifier) => import(specifier).catch((error) => {
  if (!String(error?.code).startsWith("ERR_VM_DYNAMIC_IMPORT_CALLBACK_MISSING")) throw error;
  const id = String(specifier);
  return require(id.startsWith("file:") ? require("node:url").fileURLToPath(id) : id);
});`;

/**
 * For loaders that cannot require an ES module, such as jest. Converting file by file keeps the chunks, so the
 * entries share one copy of the library. `import.meta.url` names the original, so threads still run dist/thread.js.
 */
async function toCommonJs({ file, code }) {
  const renamed = restoreClassNames(code).replace(/((?:from |import |import\()"\.\/[\w-]+)\.js"/g, '$1.cjs"');
  const converted = await transform(renamed, {
    format: 'cjs',
    platform: 'node',
    define: { 'import.meta.url': '__moduleUrl', 'import.meta.resolve': 'undefined' },
  });
  const body = converted.code.replace(/(?<![\w.#'"`])import\(/g, '__import(');
  const prelude = ['"use strict";'];
  if (body.includes('__moduleUrl')) {
    const original = `require("node:path").join(__dirname, "..", "${file}")`;
    prelude.push(`const __moduleUrl = require("node:url").pathToFileURL(${original}).href;`);
  }
  if (body.includes('__import(')) prelude.push(IMPORT_SHIM);
  return { file: file.replace(/js$/, 'cjs'), code: [...prelude, body].join('\n') };
}

function write(directory, modules) {
  mkdirSync(directory, { recursive: true });
  for (const { file, code, entry } of modules) {
    const shebang = entry?.executable && !code.startsWith('#!') ? '#!/usr/bin/env node\n' : '';
    writeFileSync(join(directory, file), shebang + code, { mode: entry?.executable ? 0o755 : 0o644 });
  }
}
