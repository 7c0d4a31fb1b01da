import { fileURLToPath } from 'node:url';
import { CALLS_BIND, IMPORTS_OFFTHREAD, RETURNS_IMPORT } from './scan.js';
import type { LoaderOptions } from './turbopack-loader.js';

const LOADER = fileURLToPath(new URL('./turbopack-loader.mjs', import.meta.url));
const SOURCE_FILES = '*.{js,jsx,mjs,cjs,ts,tsx,mts,cts}';

/** The parts of a Next.js config that the plugin reads or adds to. */
interface NextConfig {
  distDir?: string;
  env?: Record<string, string | undefined>;
  serverExternalPackages?: string[];
  turbopack?: { rules?: Record<string, unknown> };
  webpack?(config: WebpackConfig, context: { dev: boolean; nextRuntime?: string }): WebpackConfig;
}

interface WebpackConfig {
  module: { rules: object[] };
}

/**
 * Makes bound modules work in routes, server code and client components. Takes the config, or a function that gives it.
 *
 * @example
 * export default offthread({ output: 'standalone' });
 */
export function offthread<Config extends object>(nextConfig: Config = {} as Config): Config {
  if (nextConfig instanceof Promise) return nextConfig.then(offthread) as Config;
  if (typeof nextConfig !== 'function') return withLoader(nextConfig) as Config;
  return (async (...args: unknown[]) =>
    offthread(await (nextConfig as (...args: unknown[]) => object)(...args))) as Config;
}

export default offthread;

function withLoader(config: NextConfig): NextConfig {
  const loader = (isBrowser: boolean, isDev: boolean): object => {
    const { distDir = '.next', env = {}, serverExternalPackages: external = [] } = config;
    // Turbopack takes only what JSON can hold.
    const options: LoaderOptions = JSON.parse(JSON.stringify({ isBrowser, isDev, distDir, env, external }));
    return { loader: LOADER, options };
  };
  const content = {
    any: [{ content: IMPORTS_OFFTHREAD }, { all: [{ content: CALLS_BIND }, { content: RETURNS_IMPORT }] }],
  };
  const rules = ['browser', 'node'].flatMap((target) =>
    ['development', 'production'].map((mode) => ({
      condition: { all: [target, mode, { not: { path: /node_modules\/(next|offthread)\// } }, content] },
      loaders: [loader(target === 'browser', mode === 'development')],
    })),
  );
  const theirs = config.turbopack?.rules ?? {};
  return {
    ...config,
    turbopack: {
      ...config.turbopack,
      rules: { ...theirs, [SOURCE_FILES]: [theirs[SOURCE_FILES] ?? [], rules].flat() },
    },
    webpack(webpackConfig, context) {
      // The edge runtime has no threads.
      if (context.nextRuntime !== 'edge') {
        const use = loader(context.nextRuntime === undefined, context.dev);
        webpackConfig.module.rules.push({ test: /\.[cm]?[jt]sx?$/, enforce: 'pre', use });
      }
      return config.webpack ? config.webpack(webpackConfig, context) : webpackConfig;
    },
  };
}
