// Builds the plugins, and the files that they add to a user's bundle.
import { mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { readJson, root } from './project.js';

/** Each is the entry `offthread/NAME`. */
export const pluginNames = ['vite', 'rollup', 'esbuild', 'webpack', 'next'];
/** Files that a plugin finds by their paths. */
const SUPPORT_FILES = ['turbopack-loader', 'vite-runner'];

/** Writes dist/plugins/ and dist/bundled/. It needs the rest of dist/. */
export async function writePluginBundles(dist) {
  await Promise.all([writePlugins(dist), writeThreadScripts(dist)]);
}

/** The plugins' libraries are built in, so that installing offthread installs nothing else. */
async function writePlugins(dist) {
  const outdir = join(dist, 'plugins');
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: {
      ...Object.fromEntries([...pluginNames, ...SUPPORT_FILES].map((name) => [name, `src/plugins/${name}.ts`])),
      // unplugin looks for it under this name.
      'webpack/loaders/transform': 'node_modules/unplugin/dist/webpack/loaders/transform.mjs',
    },
    outdir,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20.19',
    plugins: [withoutVirtualModules],
    metafile: true,
    logLevel: 'warning',
  });
  for (const name of pluginNames) {
    const typed = `import { offthread } from '../types/plugins/${name}.js';\n`;
    writeFileSync(join(outdir, `${name}.d.mts`), `${typed}export default offthread;\n`);
    writeFileSync(join(outdir, `${name}.d.cts`), `${typed}export = offthread;\n`);
    const required = `module.exports = require('./${name}.mjs').offthread;\nmodule.exports.default = module.exports;\n`;
    writeFileSync(join(outdir, `${name}.cjs`), required);
  }
  writeFileSync(join(outdir, 'LICENSES.txt'), licensesOf(Object.keys(metafile.inputs)));
}

/** unplugin always loads this package from node_modules, though only hooks that the plugins lack would use it. */
const withoutVirtualModules = {
  name: 'without-virtual-modules',
  setup(bundler) {
    bundler.onLoad({ filter: /unplugin.dist.index\.mjs$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace('__require("webpack-virtual-modules")', 'undefined'),
    }));
  },
};

function licensesOf(inputs) {
  const packages = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  const notices = [...packages].sort().map((directory) => {
    const { name, version, license } = readJson(join(root, directory, 'package.json'));
    const file = readdirSync(join(root, directory)).find((entry) => /^licen[cs]e/i.test(entry));
    return `# ${name} ${version}\n\n${file ? readFileSync(join(root, directory, file), 'utf8') : license}`;
  });
  return notices.join('\n\n');
}

/** The thread's whole code as one script, and the modules that tell a bundled pool where that script is. */
async function writeThreadScripts(dist) {
  const [forProcesses, forNode, forBrowsers] = await Promise.all([
    bundleScript(dist, readFileSync(join(dist, 'process-child.js'), 'utf8'), 'node'),
    threadScript(dist, './worker.js', 'node'),
    threadScript(dist, './browser/worker.js', 'browser'),
  ]);
  const files = {
    // In base64, because some tools replace words such as `import.meta.url` even inside strings.
    'script.js': setEntry(`{ base64: '${Buffer.from(forNode).toString('base64')}' }`),
    'script.browser.js': setEntry(`{ text: ${JSON.stringify(forBrowsers)} }`),
    'asset.browser.js': setEntry("{ url: new URL('./offthread.js', import.meta.url).href }"),
    'offthread.js': forBrowsers,
    // What bundlers get for offthread/process.
    'process.js': `globalThis[Symbol.for('offthread.processScript')] ??= '${Buffer.from(`'use strict';${forProcesses}`).toString('base64')}';\nexport * from '../process.js';\n`,
  };
  mkdirSync(join(dist, 'bundled'), { recursive: true });
  for (const [file, text] of Object.entries(files)) writeFileSync(join(dist, 'bundled', file), text);
}

const setEntry = (entry) => `globalThis[Symbol.for('offthread.threadEntry')] ??= ${entry};\n`;

async function bundleScript(dist, contents, platform) {
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: dist },
    write: false,
    bundle: true,
    format: 'iife',
    platform,
    minifyWhitespace: true,
    minifySyntax: true,
    // On a server, stack traces matter more than size.
    minifyIdentifiers: platform === 'browser',
    define: { 'import.meta.url': 'undefined', 'import.meta.resolve': 'undefined' },
    logLevel: 'error',
  });
  return outputFiles[0].text;
}

async function threadScript(dist, worker, platform) {
  const script = await bundleScript(dist, `import { expose } from '${worker}'; expose({});`, platform);
  // The script keeps its own text, for the pools that are made on its thread.
  const keepText = setEntry('{ text: `(${offthread})()` }');
  return `(function offthread() {'use strict';${keepText}${script}})()`;
}
