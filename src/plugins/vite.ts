import MagicString from 'magic-string';
import type { Environment, Plugin, Rolldown } from 'vite';
import { buildPlugin, RollupBuild } from './rollup-build.js';
import { devPlugin } from './vite-dev.js';

/**
 * Makes bound modules work in Vite's dev server and builds, on pages and on servers. Needs Vite 6 or later.
 *
 * @example
 * export default defineConfig({ plugins: [offthread()] });
 */
export function offthread(): { name: string }[] {
  const builds = new WeakMap<Environment, RollupBuild>();
  const environmentOf = (context: unknown): Environment => (context as { environment: Environment }).environment;
  const build: Plugin = {
    ...(buildPlugin((context) => builds.get(environmentOf(context))!) as Plugin),
    apply: 'build',
    // By then, components and TypeScript have become JavaScript.
    enforce: 'post',
    options: {
      order: 'post',
      handler(options) {
        builds.set(environmentOf(this), createBuild(environmentOf(this), options));
      },
    },
  };
  return [build, preloadGuard, devPlugin()];
}

export default offthread;

function createBuild({ config }: Environment, { platform, transform }: Rolldown.InputOptions): RollupBuild {
  const isBrowser = config.consumer === 'client';
  return new RollupBuild({
    root: config.root,
    // A library's users bundle it again, and so do the adapters of many frameworks with a server's code.
    hasChunks: isBrowser && !config.build.lib,
    isBrowser,
    hasSourceMaps: Boolean(config.build.sourcemap),
    isMinified: Boolean(config.build.minify),
    options: { platform, transform },
  });
}

/** Vite wraps each `import()` of a page in a helper that adds links to the document, which a thread does not have. */
const preloadGuard: Plugin = {
  name: 'offthread:preload',
  apply: 'build',
  transform: {
    filter: { id: /vite\/preload-helper/ },
    handler(code, id) {
      if (!id.includes('vite/preload-helper')) return undefined;
      const guard = "$& if (typeof document === 'undefined') return $1();";
      const text = new MagicString(code).replace(/function preload\((\w+)[^)]*\)\s*\{/, guard);
      return { code: text.toString(), map: text.generateMap() };
    },
  },
};
