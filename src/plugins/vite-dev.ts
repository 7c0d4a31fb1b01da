// Vite's dev server. A page's threads fetch their modules from it as the page does. A server's threads get a copy of
// the transformed modules, since they could not ask for them while the caller's thread is blocked.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { createRequire } from 'node:module';
import type { DevEnvironment, Plugin } from 'vite';
import { writeDevScript } from './dev-files.js';
import {
  boundModule,
  bundleTag,
  isOwnFile,
  OWN_FOLDER,
  toPosix,
  reloadNotice,
  rewrite,
  withoutQuery,
  type BoundModule,
} from './rewrite.js';
import { scan } from './scan.js';
import { HOST } from './script.js';
import type { Snapshot } from './vite-runner.js';

/** Followed by the id of the file that binds, in hex, so that no other plugin goes by its extension. */
const BUNDLE_PREFIX = 'virtual:offthread/dev/';

export function devPlugin(): Plugin {
  const modulesByImporter = new Map<string, BoundModule[]>();
  return {
    name: 'offthread:dev',
    apply: 'serve',
    enforce: 'post',
    // Served as they are, the package's files include the thread's.
    config: () => ({ optimizeDeps: { exclude: ['offthread'] } }),
    // Vite serves a file outside the workspace only if a module imports it, and none imports the thread's.
    configResolved: ({ server }) => void server.fs.allow.push(toPosix(join(OWN_FOLDER, 'browser'))),
    resolveId: (source) => (source.startsWith(BUNDLE_PREFIX) ? `\0${source}` : undefined),
    transform(code, id) {
      const file = withoutQuery(id);
      const found = isOwnFile(file) ? undefined : scan(code, file);
      const { consumer, root } = this.environment.config;
      if (consumer === 'server')
        modulesByImporter.set(id, found?.sites.map((site) => boundModule(site, id, root)) ?? []);
      if (found === undefined) return undefined;
      // A test runner runs a file once for each test file, which is no reload.
      const prelude = process.env.VITEST ? undefined : reloadNotice(id.replace(/[?&][tv]=\w+/, ''));
      if (consumer === 'client') return rewrite(code, id, found, { prelude });
      const bundleModule = BUNDLE_PREFIX + Buffer.from(id).toString('hex');
      return rewrite(code, id, found, { prelude, bundleModule, tag: (site) => bundleTag(boundModule(site, id, root)) });
    },
    async load(id) {
      if (!id.startsWith(`\0${BUNDLE_PREFIX}`)) return undefined;
      const importer = Buffer.from(id.slice(BUNDLE_PREFIX.length + 1), 'hex').toString();
      const environment = this.environment as DevEnvironment;
      const snapshot = await takeSnapshot(environment, importer, modulesByImporter);
      this.addWatchFile(withoutQuery(importer));
      for (const file of snapshot.files) this.addWatchFile(file);
      const runner = JSON.stringify(new URL('./vite-runner.mjs', import.meta.url).href);
      const text = `export default async (${HOST}) => (await import(${runner})).provide(${HOST}, ${JSON.stringify(snapshot)});`;
      return `export default ${writeDevScript(join(environment.config.cacheDir, 'offthread', environment.name), importer, text)};`;
    },
  };
}

/** Fetches all that the modules bound in `start` import, as Vite's module runner would. */
async function takeSnapshot(
  environment: DevEnvironment,
  start: string,
  modulesByImporter: Map<string, BoundModule[]>,
): Promise<Snapshot> {
  const snapshot: Snapshot = {
    runner: findRunner(environment),
    bound: {},
    fetched: {},
    files: [],
    bundlePrefix: BUNDLE_PREFIX,
  };
  const seen = new Set<string>();

  const fetch = async (url: string, importer: string): Promise<void> => {
    const key = url.startsWith('/') ? url : `${url}\n${importer}`;
    if (seen.has(key) || url.includes(BUNDLE_PREFIX)) return;
    seen.add(key);
    try {
      const result = await environment.fetchModule(url, importer, { startOffset: START_OFFSET });
      snapshot.fetched[key] = { result };
      if (!('code' in result)) return;
      if (result.file && !result.id.startsWith('\0')) snapshot.files.push(result.file);
      const { deps = [], dynamicDeps = [] } = (await environment.transformRequest(result.url)) ?? {};
      const from = result.file || result.id;
      await Promise.all([...[...deps, ...dynamicDeps].map((dep) => fetch(dep, from)), addBound(result.id)]);
    } catch (error) {
      // The call that needs the module gets the error, and mending the file must bring a reload.
      const { message, id } = error as Error & { id?: string };
      snapshot.fetched[key] = { error: { message } };
      if (id) snapshot.files.push(withoutQuery(id));
    }
  };

  const addBound = async (importer: string): Promise<void> => {
    for (const { id, request } of modulesByImporter.get(importer) ?? []) {
      const resolved = await environment.pluginContainer.resolveId(request, importer);
      // The caller's own transform has the request as Vite spells it: a package's name, if that is left to Node.
      const { dynamicDeps = [] } = environment.moduleGraph.getModuleById(importer)?.transformResult ?? {};
      const url = !resolved || resolved.external || dynamicDeps.includes(request) ? request : resolved.id;
      const path = url === request ? url : `/@fs/${url.replace(/^\//, '')}`;
      snapshot.bound[id] = [path, withoutQuery(importer)];
      await fetch(path, withoutQuery(importer));
    }
  };

  await addBound(start);
  // The order of arrival must not change the script, whose hash tells the threads that it is new.
  const sorted = <T>(record: Record<string, T>): Record<string, T> => Object.fromEntries(Object.entries(record).sort());
  return {
    ...snapshot,
    bound: sorted(snapshot.bound),
    fetched: sorted(snapshot.fetched),
    files: snapshot.files.sort(),
  };
}

/** The lines that `new AsyncFunction` puts before a module's code, which its source map must allow for. */
const START_OFFSET = 2;

function findRunner({ config }: DevEnvironment): string {
  const bases = [join(config.root, 'index.js'), process.argv[1] ?? import.meta.url];
  for (const base of bases) {
    try {
      return pathToFileURL(createRequire(base).resolve('vite/module-runner')).href;
    } catch {
      // A framework may keep Vite to itself.
    }
  }
  return 'vite/module-runner';
}
