// A production build under Rollup, Rolldown or Vite.
import { dirname, isAbsolute, join, resolve } from 'node:path';
import MagicString from 'magic-string';
import { createRollupPlugin } from 'unplugin';
import type { Rolldown } from 'vite';
import { isAddonFile, isNativeAddon } from './packages.js';
import {
  boundModule,
  bundleTag,
  isOwnFile,
  rewrite,
  withoutQuery,
  type BoundModule,
  type Rewritten,
} from './rewrite.js';
import { BUNDLE_MODULE, buildWithRollup, ENTRY_MODULE, type Context, type Host } from './rollup-script.js';
import { scan, type Scan } from './scan.js';
import { bundleLiteral, type Built } from './script.js';

/** Stands for the bundle for threads, which can be built only once the host has loaded every module. */
const PLACEHOLDER = '__OFFTHREAD_BUNDLE__';
const THREAD_CHUNK = 'virtual:offthread/thread';
const THREAD_URL = 'virtual:offthread/thread-url';

export interface BuildSettings extends Pick<Host, 'root' | 'options' | 'isMinified'> {
  /** Whether threads load the host's own chunks. Otherwise their code is a string in the caller's. */
  hasChunks: boolean;
  isBrowser: boolean;
  hasSourceMaps: boolean;
}

/** One build, and its repeats in watch mode, for which the host does not transform unchanged files again. */
export class RollupBuild {
  readonly #settings: BuildSettings;
  readonly #modulesByImporter = new Map<string, BoundModule[]>();
  readonly #maps = new Map<string, Rolldown.SourceMap>();
  #built: Built | undefined;

  constructor(settings: BuildSettings) {
    this.#settings = settings;
  }

  async resolve(context: Context, source: string, importer: string | undefined): Promise<Rolldown.ResolveIdResult> {
    // The thread's code must be of the same version and platform as the caller's, so it goes wherever that goes.
    if (source === ENTRY_MODULE && (await context.resolve('offthread', importer))?.external)
      return { id: source, external: true };
    if ([BUNDLE_MODULE, THREAD_CHUNK, THREAD_URL].includes(source)) return `\0${source}`;
    if (this.#settings.isBrowser || !importer || !isAbsolute(importer)) return undefined;
    if (isNativeAddon(source, dirname(importer))) return { id: source, external: true };
    const file = resolve(dirname(importer), source);
    return isAddonFile(file) ? { id: file, external: true } : undefined;
  }

  async load(context: Context, id: string): Promise<Rolldown.LoadResult> {
    if (id === `\0${BUNDLE_MODULE}`) return `export default { ...${PLACEHOLDER} };`;
    if (id === `\0${THREAD_CHUNK}`) {
      const worker = await context.resolve('offthread/worker', join(this.#settings.root, 'index.js'));
      return `import '${THREAD_URL}'; import { expose } from ${JSON.stringify(worker?.id ?? 'offthread/worker')}; expose({});`;
    }
    if (id !== `\0${THREAD_URL}`) return undefined;
    const chunk = context.emitFile({ type: 'chunk', id: THREAD_CHUNK, name: 'offthread' });
    const code = `globalThis[Symbol.for('offthread.threadEntry')] ??= { url: import.meta.ROLLUP_FILE_URL_${chunk} };`;
    return { code, moduleSideEffects: true };
  }

  async transform(context: Rolldown.TransformPluginContext, code: string, id: string): Promise<Rewritten | undefined> {
    const { root, hasChunks, hasSourceMaps } = this.#settings;
    // Before our own change, which moves no line.
    if (hasSourceMaps && !hasChunks && isAbsolute(id) && !id.includes('node_modules')) {
      this.#maps.set(id, context.getCombinedSourcemap());
    }
    const file = withoutQuery(id);
    const found = isOwnFile(file) ? undefined : scan(code, file);
    this.#modulesByImporter.delete(id);
    if (found === undefined) return undefined;
    if (hasChunks) return rewriteForChunks(context, code, id, found);
    this.#modulesByImporter.set(
      id,
      found.sites.map((site) => boundModule(site, id, root)),
    );
    const tag = (site: Scan['sites'][number]): string => bundleTag(boundModule(site, id, root));
    return rewrite(code, id, found, { tag, bundleModule: BUNDLE_MODULE, entryModule: ENTRY_MODULE });
  }

  async finish(context: Context): Promise<void> {
    const modules = [...this.#modulesByImporter].flatMap(([id, bound]) => (context.getModuleInfo(id) ? bound : []));
    const maps = this.#settings.hasSourceMaps ? this.#maps : undefined;
    this.#built = modules.length > 0 ? await buildWithRollup({ ...this.#settings, context, modules, maps }) : undefined;
  }

  render(code: string, fileName: string, output: Rolldown.NormalizedOutputOptions): Rewritten | undefined {
    if (this.#built === undefined || !code.includes(PLACEHOLDER)) return undefined;
    const mapFolder = output.sourcemap
      ? dirname(output.file ? resolve(output.file) : resolve(output.dir ?? '', fileName))
      : undefined;
    const literal = bundleLiteral(this.#built, { mapFolder, isBrowser: this.#settings.isBrowser });
    const text = new MagicString(code).replaceAll(PLACEHOLDER, () => literal);
    return { code: text.toString(), map: text.generateMap({ hires: 'boundary' }) };
  }
}

async function rewriteForChunks(context: Context, code: string, id: string, found: Scan): Promise<Rewritten> {
  const tags = new Map<string, string>();
  for (const { request } of found.sites) {
    const resolved = await context.resolve(request, id);
    // An external module is found at run time, as it is without a bundler.
    if (!resolved || resolved.external) continue;
    const chunk = context.emitFile({ type: 'chunk', id: resolved.id, preserveSignature: 'strict' });
    tags.set(request, `import.meta.ROLLUP_FILE_URL_${chunk}`);
  }
  return rewrite(code, id, found, { tag: ({ request }) => tags.get(request), entryModule: THREAD_URL });
}

/** The hooks that Rollup and Vite share. `buildOf` gives the build that a hook was called for. */
export function buildPlugin(buildOf: (context: Context) => RollupBuild): Rolldown.Plugin {
  const native = <Native = Context>(context: unknown): Native => context as Native;
  const plugin = createRollupPlugin(() => ({
    name: 'offthread',
    load: {
      filter: { id: /virtual:offthread\// },
      handler(id) {
        return buildOf(native(this)).load(native(this), id) as Promise<string | undefined>;
      },
    },
    transform(code, id) {
      return buildOf(native(this)).transform(native(this), code, id);
    },
  }));
  return {
    ...(plugin(undefined) as Rolldown.Plugin),
    resolveId: {
      order: 'pre',
      filter: { id: /^[@\w]|\.node$/ },
      handler(source, importer) {
        return buildOf(this).resolve(this, source, importer);
      },
    },
    async buildEnd(error) {
      if (!error) await buildOf(this).finish(this);
    },
    renderChunk(code, { fileName }, output) {
      return buildOf(this).render(code, fileName, output);
    },
  };
}
