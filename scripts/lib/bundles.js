import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build, transform } from 'esbuild';
import { entries } from './entries.js';
import { root } from './project.js';

const nodePlatform = join(root, 'src/platform/node.ts');
const browserPlatform = join(root, 'src/platform/browser.ts');

// WebKit lacks these symbols. Compiled `using` looks for them on `Symbol`, and then under these registered names.
const DISPOSE_SYMBOLS = ['dispose', 'asyncDispose']
  .map((name) => `Symbol.${name} ?? Reflect.set(Symbol, "${name}", Symbol.for("Symbol.${name}"));`)
  .join('\n');

/** Writes dist/ (ES modules for Node), dist/cjs/ and dist/browser/. */
export async function writeBundles(dist) {
  // Flat, because any chunk may look for thread.js beside itself.
  const modules = await bundle(entries, { platform: 'node', target: 'node20.19' });
  write(dist, modules);

  const loadable = modules.filter(({ entry }) => !entry || entry.specifier);
  write(join(dist, 'cjs'), await Promise.all(loadable.map(toCommonJs)));

  if (!existsSync(browserPlatform)) return;
  const forBrowsers = entries.filter((entry) => entry.browser);
  const define = { 'globalThis.process': 'undefined' };
  const banner = { js: DISPOSE_SYMBOLS };
  const options = { platform: 'browser', target: 'es2022', define, plugins: [useBrowserPlatform], banner };
  write(join(dist, 'browser'), await bundle(forBrowsers, options));
}

async function bundle(roots, { plugins = [], ...options }) {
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
    plugins: [keepChunksFew, ...plugins],
    ...options,
  });
  const finish = async ({ path, text }) => {
    const file = basename(path);
    const code = await restoreConstants(restoreClassNames(toAscii(text)));
    return { file, code, entry: roots.find(({ name }) => file === `${name}.js`) };
  };
  return Promise.all(outputFiles.map(finish));
}

/**
 * esbuild makes a chunk for each set of entries that share a file, and every chunk adds to a thread's start. With the
 * other entries reaching all of the main one, a call needs three: the caller's, the thread's, and what they share.
 */
const keepChunksFew = {
  name: 'few-chunks',
  setup(bundler) {
    const sources = entries.filter(({ onIndex }) => onIndex).map(({ source }) => join(root, source));
    const reachIndex = `\nimport {} from ${JSON.stringify(join(root, 'src/index.ts'))};`;
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) =>
      sources.includes(path) ? { contents: readFileSync(path, 'utf8') + reachIndex, loader: 'ts' } : undefined,
    );
  },
};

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

/** esbuild leaves comments as they are, and one wide character would make V8 hold a whole file at two bytes each. */
function toAscii(code) {
  return code.replace(/[\u0080-\uffff]/g, (wide) => `\\u${wide.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** esbuild writes a class that refers to itself as `var Task = class _Task`, which would show in stacks and logs. */
function restoreClassNames(code) {
  for (const [, name] of code.matchAll(/^var (\w+) = class _\1\b/gm)) {
    code = code.replace(new RegExp(`\\b_${name}\\b`, 'g'), name);
  }
  return code;
}

/**
 * esbuild makes every top-level binding a `var`, which V8 must load afresh at each use; a `const` it folds into the
 * code. So each becomes a `const`, but for those that esbuild then finds assigned to.
 */
async function restoreConstants(code) {
  const asConstants = (variables) =>
    code.replace(/^var ([\w$]+) = /gm, (declaration, name) => (variables.has(name) ? declaration : `const ${name} = `));
  const { warnings } = await transform(asConstants(new Set()), { logLimit: 0 });
  const assignments = warnings.filter(({ id }) => id === 'assign-to-constant');
  return asConstants(new Set(assignments.map(({ text }) => text.match(/"(.+?)"/)[1])));
}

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
  const renamed = code.replace(/((?:from |import |import\()"\.\/[\w-]+)\.js"/g, '$1.cjs"');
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
