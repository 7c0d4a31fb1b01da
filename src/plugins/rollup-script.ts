// Builds the bundle for threads with Rollup or Rolldown, from the modules as the host has resolved and transformed them.
import { createRequire, isBuiltin } from 'node:module';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { resolve as resolveAsNode } from 'import-meta-resolve';
import type { Rolldown } from 'vite';
import { isNativeAddon, packageFolder } from './packages.js';
import type { BoundModule } from './rewrite.js';
import { buildScripts, HOST, tableSource, type Built, type LoadStyle, type Output } from './script.js';

export const BUNDLE_MODULE = 'virtual:offthread/bundle';
export const ENTRY_MODULE = 'offthread/bundled/script';
const TABLE = '\0offthread-table';
const BOUND = 'offthread-bound:';

/** Rolldown has Rollup's interface, so its types serve for both. */
export type Context = Rolldown.PluginContext;

export interface Host {
  context: Context;
  root: string;
  modules: BoundModule[];
  /** Each module's source map, after all transforms. Without it, the script has none. */
  maps: Map<string, Rolldown.SourceMap> | undefined;
  /** Rolldown applies these itself, after the plugins have run. */
  options: Pick<Rolldown.InputOptions, 'platform' | 'transform'>;
  isMinified: boolean;
}

export async function buildWithRollup(host: Host): Promise<Built> {
  const isRolldown = 'rolldownVersion' in host.context.meta;
  const create = await loadBundler(isRolldown ? 'rolldown' : 'rollup', host.root);
  const build = async (style: LoadStyle, withPackages: boolean): Promise<Output> => {
    const externals: Output['externals'] = [];
    const plugins = [delegateToHost(host, { style, withPackages, isRolldown, externals })];
    const bundle = await create({ input: TABLE, plugins, onLog() {}, ...(isRolldown && host.options) });
    try {
      const oneFile = isRolldown ? { codeSplitting: false, minify: host.isMinified } : { inlineDynamicImports: true };
      const sourcemap = host.maps !== undefined && 'hidden';
      const [{ code, map }] = (await bundle.generate({ format: 'es', dir: host.root, sourcemap, ...oneFile })).output;
      const sources = map?.sources.map((source) => resolve(host.root, source ?? '')) ?? [];
      return { code, map: map ? { ...JSON.parse(map.toString()), sources } : undefined, externals };
    } finally {
      await bundle.close();
    }
  };
  // Rollup runs all the modules of one file at once in any case.
  if (!isRolldown) return buildScripts((withPackages) => build('static', withPackages));
  return buildScripts((withPackages) => build('require', withPackages).catch(() => build('import', withPackages)));
}

/** The host's own copy: Vite's if there is one, else the project's, else that of the running command. */
async function loadBundler(name: 'rollup' | 'rolldown', root: string): Promise<typeof Rolldown.rolldown> {
  const starts = [packageFolder('vite', root), root, dirname(process.argv[1] ?? root)];
  const folder = starts.map((start) => start && packageFolder(name, start)).find(Boolean);
  const url = folder ? pathToFileURL(createRequire(join(folder, 'package.json')).resolve(name)).href : name;
  return ((await import(url)) as Record<string, typeof Rolldown.rolldown>)[name];
}

interface Pass {
  style: LoadStyle;
  withPackages: boolean;
  isRolldown: boolean;
  externals: Output['externals'];
}

function delegateToHost({ context, root, modules, maps }: Host, pass: Pass): Rolldown.Plugin {
  const byId = new Map(modules.map((module) => [BOUND + module.id, module]));
  const requests = new Map(modules.map(({ id }) => [id, BOUND + id]));
  const ownModules: Record<string, string> = {
    [TABLE]: tableSource(requests, pass.style),
    [`\0${BUNDLE_MODULE}`]: `export default ${HOST}.bundle;`,
    [`\0${ENTRY_MODULE}`]: 'export {};',
  };
  return {
    name: 'offthread-threads',
    async resolveId(source, from, { kind }) {
      const own = [source, `\0${source}`].find((id) => Object.hasOwn(ownModules, id));
      if (own || source.startsWith('\0rolldown')) return own;
      const { request, importer } = byId.get(source) ?? { request: source, importer: from! };
      if (isBuiltin(request) && request.startsWith('node:')) return { id: request, external: true };
      const resolved = await context.resolve(request, importer, {
        kind: byId.has(source) ? 'dynamic-import' : kind,
        skipSelf: false,
      });
      if (resolved && !resolved.external) return { id: resolved.id, moduleSideEffects: resolved.moduleSideEffects };

      const id = resolved?.id ?? request;
      const folder = isAbsolute(importer) ? dirname(importer) : root;
      if (pass.withPackages && !isBuiltin(id) && !isNativeAddon(id, folder) && !id.endsWith('.node')) {
        // Rolldown knows `require` from `import`, and can resolve by itself.
        if (pass.isRolldown) return this.resolve(id, importer, { kind });
        return fileURLToPath(resolveAsNode(id, pathToFileURL(join(folder, 'x')).href));
      }
      pass.externals.push([id, folder]);
      return { id, external: 'absolute' };
    },
    async load(id) {
      if (Object.hasOwn(ownModules, id)) return ownModules[id];
      // A package that the host left out needs its CommonJS plugin under Rollup, and nothing under Rolldown.
      const info = pass.isRolldown ? context.getModuleInfo(id) : await context.load({ id });
      if (typeof info?.code !== 'string') return undefined;
      const { syntheticNamedExports } = info as { syntheticNamedExports?: unknown };
      return {
        code: info.code,
        map: maps?.get(id),
        ...(pass.isRolldown ? { moduleType: 'js' } : { syntheticNamedExports }),
      };
    },
  };
}
