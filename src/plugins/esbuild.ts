import { dirname, extname, relative, resolve } from 'node:path';
import type { BuildFailure, BuildOptions, Loader, OnLoadResult, Plugin, PluginBuild } from 'esbuild';
import { createEsbuildPlugin } from 'unplugin';
import { isAddonFile, isNativeAddon } from './packages.js';
import { boundModule, bundleTag, isOwnFile, rewrite, toPosix, withoutQuery, type BoundModule } from './rewrite.js';
import { scan } from './scan.js';
import {
  buildScripts,
  bundleLiteral,
  HOST,
  tableSource,
  type LoadStyle,
  type Output,
  type RawSourceMap,
} from './script.js';

const NAME = 'offthread';
const BUNDLE_MODULE = 'offthread:bundle';
const ENTRY_MODULE = 'offthread/bundled/script';

/**
 * Puts the thread's code and the bound modules into the bundle. List it before other plugins that load source files.
 *
 * @example
 * await esbuild.build({ entryPoints: ['main.ts'], bundle: true, plugins: [offthread()] });
 */
export function offthread(): { name: string; setup(build: unknown): void | Promise<void> } {
  return {
    name: NAME,
    setup(given) {
      const build = given as PluginBuild;
      // Without `bundle`, each import stays as it is written, and works with no help.
      if (!build.initialOptions.bundle) return undefined;
      return createPlugin(build.initialOptions, () => loadBundle(build)).setup(build);
    },
  };
}

export default offthread;

const rootOf = (options: BuildOptions): string => options.absWorkingDir ?? process.cwd();
const isBrowser = ({ platform = 'browser' }: BuildOptions): boolean => platform === 'browser';
const outdirOf = (options: BuildOptions): string =>
  resolve(rootOf(options), options.outdir ?? dirname(options.outfile ?? 'out.js'));

/** With `found`, the build is one of our own: it lists the bound modules there, and leaves out the thread's code. */
function createPlugin(
  options: BuildOptions,
  load: () => OnLoadResult | Promise<OnLoadResult>,
  found?: Map<string, BoundModule>,
): Plugin {
  const plugin = createEsbuildPlugin(() => ({
    name: NAME,
    transform(code: string, id: string) {
      const file = withoutQuery(id);
      const scanned = isOwnFile(file) ? undefined : scan(code, file);
      if (scanned === undefined) return undefined;
      return rewrite(code, file, scanned, {
        bundleModule: BUNDLE_MODULE,
        entryModule: found ? undefined : ENTRY_MODULE,
        tag(site) {
          const module = boundModule(site, file, rootOf(options));
          found?.set(module.id, module);
          return bundleTag(module);
        },
      });
    },
    esbuild: {
      onLoadFilter: /\.[cm]?[jt]sx?$/,
      loader(_code: string, file: string): Loader {
        return options.loader?.[extname(file)] ?? (extname(file).replace(/^\.[cm]?/, '') as Loader);
      },
      setup(build: PluginBuild) {
        build.onResolve({ filter: /^offthread:bundle$/ }, () => ({ path: 'bundle', namespace: NAME }));
        build.onLoad({ filter: /^bundle$/, namespace: NAME }, load);
        if (!isBrowser(options) && !options.loader?.['.node']) keepAddonsExternal(build);
      },
    },
  }));
  return plugin(undefined);
}

function keepAddonsExternal(build: PluginBuild): void {
  build.onResolve({ filter: /^[@\w]|\.node$/ }, ({ path, resolveDir, kind }) => {
    if (kind === 'entry-point' || !resolveDir) return undefined;
    if (isNativeAddon(path, resolveDir)) return { path, external: true };
    const file = resolve(resolveDir, path);
    if (!isAddonFile(file)) return undefined;
    return { path: `./${toPosix(relative(outdirOf(build.initialOptions), file))}`, external: true };
  });
}

/** esbuild cannot wait for its other modules while it loads this one, so a build of our own finds the bound ones. */
async function loadBundle(build: PluginBuild): Promise<OnLoadResult> {
  const options = build.initialOptions;
  const found = new Map<string, BoundModule>();
  // The host's build meets the same errors, and reports them better.
  const survey = await build.esbuild
    .build({ ...nestedOptions(options, found), sourcemap: false })
    .catch(() => undefined);
  try {
    const built = await buildScripts((withPackages) =>
      buildTable(build, found, 'require', withPackages).catch(() => buildTable(build, found, 'import', withPackages)),
    );
    const mapFolder = options.sourcemap ? outdirOf(options) : undefined;
    return { contents: `export default ${bundleLiteral(built, { mapFolder, isBrowser: isBrowser(options) })};` };
  } catch (error) {
    if (survey === undefined) return { contents: 'export default undefined;', errors: FAILED };
    return { errors: (error as BuildFailure).errors ?? [{ text: String(error) }] };
  }
}

const FAILED = [{ text: 'The bound modules could not be bundled for threads.' }];

function nestedOptions(options: BuildOptions, found: Map<string, BoundModule>): BuildOptions {
  const ignore = (): void => {};
  const ours = createPlugin(options, () => ({ contents: `export default ${HOST}.bundle;` }), found);
  // The host's other plugins resolve and load here too, but must not take this build for the host's.
  const plugins = options.plugins!.map((plugin): Plugin => {
    if (plugin.name === NAME) return ours;
    return {
      ...plugin,
      setup: (build) => plugin.setup({ ...build, onStart: ignore, onEnd: ignore, onDispose: ignore }),
    };
  });
  return { ...options, plugins, write: false, logLevel: 'silent' };
}

async function buildTable(
  host: PluginBuild,
  modules: Map<string, BoundModule>,
  style: LoadStyle,
  withPackages: boolean,
): Promise<Output> {
  const options = host.initialOptions;
  const [root, outdir] = [rootOf(options), outdirOf(options)];
  const resolveBound: Plugin = {
    name: 'offthread-bound',
    setup(build) {
      build.onResolve({ filter: /^offthread:bound:/ }, ({ path }) => {
        const { request, importer } = modules.get(path.slice('offthread:bound:'.length))!;
        return build.resolve(request, { importer, resolveDir: dirname(importer), kind: 'dynamic-import' });
      });
    },
  };
  const nested = nestedOptions(options, new Map());
  const requests = new Map([...modules.keys()].map((id) => [id, `offthread:bound:${id}`]));
  const { outputFiles, metafile } = await host.esbuild.build({
    ...nested,
    ...{ entryPoints: undefined, outfile: undefined, globalName: undefined, banner: undefined, footer: undefined },
    ...(withPackages && { external: undefined, packages: undefined }),
    stdin: { contents: tableSource(requests, style), resolveDir: root },
    outdir,
    entryNames: 'threads',
    outExtension: undefined,
    format: 'esm',
    splitting: false,
    sourcemap: Boolean(options.sourcemap) && 'external',
    metafile: true,
    write: false,
    plugins: [resolveBound, ...nested.plugins!],
  });
  const read = (ending: string): string | undefined => outputFiles.find(({ path }) => path.endsWith(ending))?.text;
  const map = JSON.parse(read('threads.js.map') ?? 'null') as RawSourceMap | null;
  const externals = Object.entries(metafile.inputs).flatMap(([file, { imports }]) =>
    imports
      .filter(({ external }) => external)
      .map(({ path }): [string, string] => [path, dirname(resolve(root, file))]),
  );
  const sources = map?.sources.map((source) => resolve(outdir, source)) ?? [];
  return { code: read('threads.js')!, map: map ? { ...map, sources } : undefined, externals };
}
