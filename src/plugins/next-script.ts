// Builds the bundle for threads with the webpack and the compiler that come with Next.js, as Turbopack has no API for it.
import { readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { createWebpackPlugin } from 'unplugin';
import type {
  default as Webpack,
  Compiler,
  Configuration,
  LoaderContext,
  NormalModule,
  Stats,
  WebpackPluginInstance,
} from 'webpack';
import { digest } from './dev-files.js';
import { isAddonFile, isNativeAddon, packageName } from './packages.js';
import { boundModule, bundleTag, isOwnFile, rewrite, toPosix, withoutQuery, type BoundModule } from './rewrite.js';
import { scan } from './scan.js';
import { HOST, tableSource, type Output } from './script.js';
import type { LoaderOptions } from './turbopack-loader.js';
import { inlineModule, readOutput, SCRIPT_FILE } from './webpack-output.js';

const BOUND = 'offthread-bound/';

interface Swc {
  loadBindings(): Promise<{
    transform(code: string, options: object): Promise<{ code: string; map?: string }>;
    minify(code: string, options: object): Promise<{ code: string }>;
  }>;
}

type Host = LoaderContext<LoaderOptions>;

const requireFor = ({ rootContext }: Host): NodeJS.Require => createRequire(join(rootContext, 'index.js'));

export async function buildWithNext(host: Host, start: BoundModule[]): Promise<Output> {
  const { isBrowser, isDev } = host.getOptions();
  const modules = new Map(start.map((module) => [module.id, module]));
  let output: Output;
  // A bound module may bind others, which shows only once it has been compiled.
  for (let known = 0; known < modules.size;) {
    known = modules.size;
    output = await compile(host, modules);
  }
  if (!isBrowser || isDev) return output!;
  const swc = await (requireFor(host)('next/dist/build/swc') as Swc).loadBindings();
  return { ...output!, code: (await swc.minify(output!.code, { compress: true, mangle: true })).code };
}

async function compile(host: Host, modules: Map<string, BoundModule>): Promise<Output> {
  const { webpack } = requireFor(host)('next/dist/compiled/webpack/webpack') as { webpack: typeof Webpack };
  const { isBrowser, isDev } = host.getOptions();
  const table = tableSource(new Map([...modules.keys()].map((id) => [id, BOUND + encodeURIComponent(id)])), 'require');
  const compiler = webpack({
    mode: isDev ? 'development' : 'production',
    context: host.rootContext,
    target: isBrowser ? 'webworker' : 'node20',
    entry: inlineModule(table),
    devtool: isDev && !isBrowser && 'hidden-source-map',
    output: { filename: SCRIPT_FILE, asyncChunks: false, chunkLoading: false, publicPath: '' },
    resolve: {
      extensions: ['.ts', '.tsx', '.js', '.jsx', '.mjs', '.json'],
      extensionAlias: { '.js': ['.js', '.ts', '.tsx'], '.mjs': ['.mjs', '.mts'] },
      alias: { 'server-only$': false, 'client-only$': false },
    },
    // An asset has no file of its own here.
    module: { rules: [{ dependency: 'url', type: 'asset/inline' }] },
    externals: isBrowser ? [] : [externalsOf(host)],
    // Each module stays whole, so that the bundles on a thread can share it.
    optimization: {
      minimize: false,
      moduleIds: 'named',
      concatenateModules: false,
      usedExports: false,
      mangleExports: false,
    },
    plugins: [
      new webpack.DefinePlugin(definitionsOf(host)),
      resolveAsHost(host, modules),
      await compileAsHost(host, modules),
    ],
  });
  compiler.hooks.shouldEmit.tap('offthread', () => false);
  const { compilation } = await new Promise<Stats>((done, fail) => {
    compiler.run((error, stats) => compiler.close(() => (stats ? done(stats) : fail(error))));
  });
  const isSource = (path: string): boolean =>
    !path.includes('node_modules') && Boolean(statSync(path, { throwIfNoEntry: false })?.isFile());
  for (const path of compilation.fileDependencies) if (isSource(path)) host.addDependency(path);
  const output = readOutput(compilation, host.rootContext);
  const hashes = [...compilation.modules].flatMap((module) => {
    const source =
      isDev && isSource((module as NormalModule).resource ?? '') && module.originalSource()?.source().toString();
    return source ? [[compilation.chunkGraph.getModuleId(module), digest(source)]] : [];
  });
  return { ...output, code: shareModules(output.code, Object.fromEntries(hashes)) };
}

/** Gives all bundles on a thread one instance of each module, until a dev server brings one whose hash has changed. */
function shareModules(code: string, hashes: object): string {
  const slot = "globalThis[Symbol.for('offthread.nextModules')]";
  const isChanged = 'Object.keys(hashes).some((id) => (shared.hashes[id] ?? hashes[id]) !== hashes[id])';
  const pick = `(hashes, shared = ${slot}) => { if (!shared || ${isChanged}) shared = ${slot} = { hashes: {}, modules: {} }; Object.assign(shared.hashes, hashes); return shared.modules; }`;
  return code.replace(/(?<=__webpack_module_cache__ = )\{\}/, () => `(${pick})(${JSON.stringify(hashes)})`);
}

function externalsOf(host: Host): Extract<Configuration['externals'], (data: never, done: never) => void> {
  const list = readFileSync(requireFor(host).resolve('next/dist/lib/server-external-packages.jsonc'), 'utf8');
  const names = [...host.getOptions().external, ...[...list.matchAll(/^\s*"(.+)"/gm)].map(([, name]) => name)];
  return (
    { context = '', request = '' }: { context?: string; request?: string },
    done: (error?: null, result?: string) => void,
  ) => {
    const isExternal = names.includes(packageName(request) ?? '') || isNativeAddon(request, context);
    const addon = isAddonFile(join(context, request)) && join(context, request);
    done(null, isExternal || addon ? `commonjs ${addon || request}` : undefined);
  };
}

function definitionsOf(host: Host): Record<string, string> {
  const { isBrowser, env } = host.getOptions();
  const published = Object.entries(process.env).filter(([name]) => name.startsWith('NEXT_PUBLIC_'));
  const pairs = [...published, ...Object.entries(env)].map(([name, value]) => [
    `process.env.${name}`,
    JSON.stringify(value),
  ]);
  return { ...(isBrowser && { 'process.env': '({})' }), ...Object.fromEntries(pairs) };
}

/** The host knows the project's aliases, from tsconfig.json and from its own config. */
function resolveAsHost(host: Host, modules: Map<string, BoundModule>): WebpackPluginInstance {
  const resolve = host.getResolve({});
  return {
    apply(compiler: Compiler) {
      compiler.hooks.normalModuleFactory.tap('offthread', (factory) => {
        factory.hooks.beforeResolve.tapPromise('offthread', async (data) => {
          const bound =
            data.request.startsWith(BOUND) && modules.get(decodeURIComponent(data.request.slice(BOUND.length)));
          if (bound) Object.assign(data, { request: bound.request, context: dirname(bound.importer) });
          if (/^\.|:|^(server|client)-only$/.test(data.request) || data.context.includes('node_modules')) return;
          const file = await resolve(data.context, data.request).catch(() => undefined);
          // For a package, webpack chooses the build: the host's may need the host's runtime.
          const isPackage =
            file &&
            [packageName(data.request), 'next'].some((name) => toPosix(file).includes(`/node_modules/${name}/`));
          if (file && !isPackage && !isOwnFile(file)) data.request = file;
        });
      });
    },
  };
}

async function compileAsHost(host: Host, modules: Map<string, BoundModule>): Promise<WebpackPluginInstance> {
  const require = requireFor(host);
  const swc = await (require('next/dist/build/swc') as Swc).loadBindings();
  const { default: loadJsConfig } = require('next/dist/build/load-jsconfig') as {
    default(root: string, config: object): Promise<{ jsConfig?: { compilerOptions?: Record<string, unknown> } }>;
  };
  const settings =
    (await loadJsConfig(host.rootContext, { typescript: {}, experimental: {} })).jsConfig?.compilerOptions ?? {};
  const transform = {
    legacyDecorator: Boolean(settings.experimentalDecorators),
    decoratorMetadata: Boolean(settings.emitDecoratorMetadata),
    useDefineForClassFields: Boolean(settings.useDefineForClassFields),
    react: { runtime: 'automatic', importSource: settings.jsxImportSource },
  };
  const plugin = createWebpackPlugin(() => ({
    name: 'offthread',
    transformInclude: (id) => /\.[cm]?[jt]sx?$/.test(withoutQuery(id)) && !isOwnFile(id),
    async transform(source, id) {
      const file = withoutQuery(id);
      const found = scan(source, file);
      const tag = (site: Parameters<typeof boundModule>[0]): string => {
        const module = boundModule(site, file, host.rootContext);
        modules.set(module.id, module);
        return bundleTag(module, `${HOST}.bundle`);
      };
      const code = found ? rewrite(source, file, found, { tag }).code : source;
      if (!/\.([cm]?tsx?|jsx)$/.test(file)) return code;
      const isJsx = file.endsWith('x');
      const parser = /\.jsx$/.test(file)
        ? { syntax: 'ecmascript', jsx: true }
        : { syntax: 'typescript', tsx: isJsx, decorators: true };
      const result = await swc.transform(code, {
        filename: file,
        sourceMaps: true,
        jsc: { parser, transform, target: 'es2022' },
      });
      return { code: result.code, map: result.map && JSON.parse(result.map) };
    },
  }));
  return plugin(undefined) as WebpackPluginInstance;
}
