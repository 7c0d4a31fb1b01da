import { dirname, relative, resolve } from 'node:path';
import { createWebpackPlugin } from 'unplugin';
import type { Compilation, Compiler, LoaderContext, WebpackError } from 'webpack';
import { digest } from './dev-files.js';
import { isAddonFile, isNativeAddon } from './packages.js';
import {
  boundModule,
  bundleTag,
  isOwnFile,
  reloadNotice,
  rewrite,
  toPosix,
  withoutQuery,
  type BoundModule,
} from './rewrite.js';
import { scan } from './scan.js';
import { buildScripts, bundleLiteral, HOST, scriptText, tableSource, type Output } from './script.js';
import { inlineModule, readOutput, SCRIPT_FILE } from './webpack-output.js';

const NAME = 'offthread';
/** A property of webpack's runtime, so that a module's code is the same for the caller and for threads. */
const BUNDLE = '__webpack_require__.offthread';

/**
 * Adds the thread's code and the bound modules to the output: as files for a page, and inside the caller's code for
 * a server or a library.
 *
 * @example
 * export default { entry: './main.js', plugins: [offthread()] };
 */
export function offthread(): { apply(compiler: unknown): void } {
  return {
    apply(compiler) {
      createPlugin(compiler as Compiler).apply(compiler as Compiler);
    },
  };
}

export default offthread;

const isBrowser = ({ options }: Compiler): boolean => !options.externalsPresets.node;
const hasFiles = (compiler: Compiler): boolean => isBrowser(compiler) && !compiler.options.output.library;

function createPlugin(compiler: Compiler): { apply(compiler: Compiler): void } {
  const plugin = createWebpackPlugin(() => ({
    name: NAME,
    enforce: 'post',
    transformInclude: (id) => /\.([cm]?[jt]sx?|vue|svelte)$/.test(withoutQuery(id)) && !isOwnFile(id),
    transform(code, id) {
      const file = withoutQuery(id);
      const found = scan(code, file);
      if (found === undefined) return undefined;
      const { loaderContext } = this.getNativeBuildContext!() as { loaderContext: LoaderContext<unknown> };
      // webpack's cache keeps this with the module, for the builds that do not run the loader again.
      loaderContext._module!.buildInfo!.offthread = found.sites.map((site) =>
        boundModule(site, file, compiler.context),
      );
      return rewrite(code, file, found, {
        entryModule: hasFiles(compiler) ? 'offthread/bundled/asset' : 'offthread/bundled/script',
        prelude: loaderContext.hot ? reloadNotice(file) : undefined,
        tag: (site) => bundleTag(boundModule(site, file, compiler.context), BUNDLE),
      });
    },
    webpack() {
      // By then webpack has filled in its defaults.
      compiler.hooks.initialize.tap(NAME, () => keepAddonsExternal(compiler, compiler));
      compiler.hooks.finishMake.tapPromise(NAME, async (compilation) => {
        if (compilation.compiler !== compiler) return;
        await addBundle(compilation).catch((error: WebpackError) => compilation.errors.push(error));
      });
    },
  }));
  return plugin(undefined) as { apply(compiler: Compiler): void };
}

function keepAddonsExternal(host: Compiler, compiler: Compiler): void {
  if (isBrowser(host)) return;
  const type = host === compiler && host.options.output.module ? 'node-commonjs' : 'commonjs';
  new host.webpack.ExternalsPlugin(type, ({ context = '', request = '' }, done) => {
    const file = resolve(context, request);
    const fromOutput =
      isAddonFile(file) && `./${toPosix(relative(host.outputPath || host.options.output.path!, file))}`;
    done(undefined, isNativeAddon(request, context) ? request : fromOutput || undefined);
  }).apply(compiler);
}

async function addBundle(compilation: Compilation): Promise<void> {
  const { compiler } = compilation;
  const bound = [...compilation.modules].flatMap((module) => (module.buildInfo?.offthread ?? []) as BoundModule[]);
  if (bound.length === 0) return;
  const requests = new Map<string, string>();
  for (const module of bound) requests.set(module.id, await findFile(compilation, module));
  // `require` of a module that awaits gives a promise.
  const table = inlineModule(tableSource(requests, 'require'));
  const built = await buildScripts((withPackages) => compileTable(compilation, table, withPackages));

  if (!hasFiles(compiler)) {
    const mapFolder = compiler.options.devtool ? compiler.outputPath : undefined;
    return defineBundle(compilation, bundleLiteral(built, { mapFolder, isBrowser: isBrowser(compiler) }));
  }
  const text = scriptText(built.standalone ?? built.output);
  const file = `offthread-modules.${digest(text)}.js`;
  const info = { immutable: true, minimized: true, javascriptModule: true };
  compilation.emitAsset(file, new compiler.webpack.sources.RawSource(text), info);
  const { publicPath } = compiler.webpack.RuntimeGlobals;
  defineBundle(compilation, `{ get url() { return ${publicPath} + ${JSON.stringify(file)}; } }`, publicPath);
}

/** The file that a bound module is, or the request itself for an external. */
function findFile(compilation: Compilation, { request, importer }: BoundModule): Promise<string> {
  const resolver = compilation.resolverFactory.get('normal', { dependencyType: 'esm' });
  const isExternal = [...compilation.modules].some(
    (module) => 'externalType' in module && Reflect.get(module, 'userRequest') === request,
  );
  return new Promise((found) => {
    if (isExternal) found(request);
    else resolver.resolve({}, dirname(importer), request, {}, (_error, file) => found(file || request));
  });
}

function defineBundle(compilation: Compilation, code: string, requirement?: string): void {
  const { RuntimeModule, RuntimeGlobals } = compilation.compiler.webpack;
  class BundleModule extends RuntimeModule {
    override generate(): string {
      return `${BUNDLE} = ${code};`;
    }
  }
  compilation.hooks.additionalTreeRuntimeRequirements.tap(NAME, (chunk, requirements) => {
    requirements.add(RuntimeGlobals.requireScope);
    if (requirement) requirements.add(requirement);
    compilation.addRuntimeModule(chunk, new BundleModule(NAME));
  });
}

/** A child compiler has the host's loaders, aliases and plugins, but not its externals or its output format. */
function compileTable(host: Compilation, table: string, withPackages: boolean): Promise<Output> {
  const { webpack, options, context } = host.compiler;
  const output = { filename: SCRIPT_FILE, sourceMapFilename: '[file].map', asyncChunks: false, chunkLoading: false };
  const format = { module: false, library: undefined, iife: true, chunkFormat: 'commonjs' };
  const publicPath = options.output.publicPath === 'auto' ? '' : options.output.publicPath;
  const child = host.createChildCompiler(NAME, { ...output, ...format, publicPath } as never, [
    new webpack.EntryPlugin(context, table, { name: 'offthread-threads' }),
    new webpack.NormalModuleReplacementPlugin(/^offthread\/bundled/, inlineModule('')),
  ]);
  keepAddonsExternal(host.compiler, child);
  if (!isBrowser(host.compiler)) new webpack.node.NodeTargetPlugin().apply(child);
  if (options.externals && !withPackages) new webpack.ExternalsPlugin('commonjs', options.externals).apply(child);
  child.hooks.thisCompilation.tap(NAME, (compilation) => defineBundle(compilation, `${HOST}.bundle`));
  return new Promise<Compilation>((done, fail) => {
    child.compile((error, compilation) => (compilation ? done(compilation) : fail(error)));
  }).then((compilation) => readOutput(compilation, context));
}
