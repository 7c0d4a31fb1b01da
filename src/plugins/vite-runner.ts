// Runs on a thread, under Vite's dev server: evaluates the modules that the server has transformed.
import type * as Vite from 'vite/module-runner';
import type { BundleMain } from '../platform/bundle.js';
import { perThread } from '../platform/per-thread.js';

type Answer = { result: Vite.FetchResult } | { error: { message: string } };

export interface Snapshot {
  /** Where `vite/module-runner` is. */
  runner: string;
  /** By each bound module's id: its URL and the file that binds it. */
  bound: Record<string, [url: string, importer: string]>;
  /** By URL. A package's name is followed by a line with its importer. */
  fetched: Record<string, Answer>;
  files: string[];
  bundlePrefix: string;
}

interface Session {
  runner: Vite.ModuleRunner;
  answers: Map<string, Answer>;
  loaded: Map<string, object>;
}

const codeOf = (answer: Answer | undefined): unknown =>
  answer && 'result' in answer && (answer.result as { code?: string }).code;

export async function provide(host: Parameters<BundleMain>[0], snapshot: Snapshot): Promise<void> {
  const vite = (await import(snapshot.runner)) as typeof Vite;
  // Snapshots share a runner, and so each module's state, until one brings changed code.
  const slot = perThread<{ session?: Session }>('viteRunner', () => ({}));
  const entries = Object.entries(snapshot.fetched);
  const known = slot.session?.answers;
  const isChanged = entries.some(([key, answer]) => known?.has(key) && codeOf(known.get(key)) !== codeOf(answer));
  if (slot.session === undefined || isChanged) slot.session = startSession(vite);
  const { runner, answers, loaded } = slot.session;
  for (const [key, answer] of entries) answers.set(key, answer);

  // A module that binds others imports its bundle, which on a thread is the one that it came in.
  for (const [url] of JSON.stringify(entries).matchAll(new RegExp(`/@id/__x00__${snapshot.bundlePrefix}\\w+`, 'g'))) {
    const code = `__vite_ssr_exports__.default = ${JSON.stringify(host.bundle)};`;
    answers.set(url, { result: { code, file: null, id: url, url, invalidate: false } });
  }

  const load = async (url: string, importer: string): Promise<object> => {
    const answer = answers.get(`${url}\n${importer}`);
    if (answer) answers.set(url, answer);
    loaded.set(url, await runner.import(url));
    return loaded.get(url)!;
  };
  const loaders = Object.entries(snapshot.bound).map(([id, [url, importer]]) => [
    id,
    () => loaded.get(url) ?? load(url, importer),
  ]);
  host.provide(Object.fromEntries(loaders));
}

function startSession(vite: typeof Vite): Session {
  const answers = new Map<string, Answer>();
  const invoke = async (payload: unknown): Promise<{ result: unknown } | { error: unknown }> => {
    const { name, data } = (payload as { data: { name: string; data: [string, string?, { cached?: boolean }?] } }).data;
    // Those that a module imports are in the snapshot, as externals.
    if (name === 'getBuiltins') return { result: [] };
    const [given, importer, options] = data;
    if (options?.cached) return { result: { cache: true } };
    const url = given.replace(/^\0/, '/@id/__x00__');
    const answer = answers.get(`${url}\n${importer}`) ?? answers.get(url) ?? answers.get(`/@id/${url}`);
    if (answer && 'result' in answer) return { result: { ...answer.result, invalidate: false } };
    // A computed `import()` of a package or a file that needs no transform.
    return answer ?? { result: { externalize: url, type: 'module' } };
  };
  const options = { hmr: false, transport: { invoke }, createImportMeta: vite.createNodeImportMeta } as const;
  return { runner: new vite.ModuleRunner(options), answers, loaded: new Map() };
}
