// Changes a file that uses offthread. Each function keeps its `import()`, so a `bind` that is not ours works as before.
import { dirname, posix, relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import MagicString, { type SourceMap } from 'magic-string';
import type { Scan, Site } from './scan.js';

/** The package's dist/ folder. */
export const OWN_FOLDER = fileURLToPath(new URL('..', import.meta.url));
/** What a rewritten file calls the bundle for threads. */
export const BUNDLE = '__offthread_bundle__';

/** A module that threads need. `id` names it in the bundle, and in errors. */
export interface BoundModule {
  id: string;
  request: string;
  importer: string;
}

export interface Changes {
  /** The code for what a function is tagged with. */
  tag?(site: Site): string | undefined;
  /** A module to import `BUNDLE` from. */
  bundleModule?: string | undefined;
  /** A module that adds the thread's code to the program. */
  entryModule?: string | undefined;
  /** Statements to run first. */
  prelude?: string | undefined;
}

export interface Rewritten {
  code: string;
  map: SourceMap;
}

export const withoutQuery = (id: string): string => id.replace(/\?.*/, '');
export const toPosix = (path: string): string => path.replaceAll(sep, '/');

export function isOwnFile(file: string): boolean {
  return toPosix(file).startsWith(toPosix(OWN_FOLDER));
}

/** Ids are relative to the project, so the output is the same on every machine. */
export function boundModule({ request }: Site, importer: string, root: string): BoundModule {
  const folder = toPosix(relative(root, dirname(withoutQuery(importer))));
  const asPackage = folder ? `${request} (from ${folder})` : request;
  return { id: request.startsWith('.') ? posix.join(folder, request) : asPackage, request, importer };
}

export function bundleTag({ id }: BoundModule, bundle = BUNDLE): string {
  return `{ id: ${JSON.stringify(id)}, bundle: ${bundle} }`;
}

/** For dev servers: a file that runs for a second time has been reloaded. See src/pool/reload.ts. */
export function reloadNotice(file: string): string {
  const slot = "globalThis[Symbol.for('offthread.reload')] ??= { files: new Set(), listeners: new Set() }";
  const notify = 'files.has(file) ? listeners.forEach((listener) => listener()) : files.add(file)';
  return `(({ files, listeners }, file) => ${notify})(${slot}, ${JSON.stringify(toPosix(file))});`;
}

export function rewrite(code: string, file: string, found: Scan, changes: Changes): Rewritten {
  const text = new MagicString(code);
  const { sites, isCommonJs, importsOffthread } = found;
  const added: string[] = [];
  if (changes.entryModule && importsOffthread) {
    const from = JSON.stringify(changes.entryModule);
    added.push(isCommonJs ? `require(${from});` : `import ${from};`);
  }
  if (changes.bundleModule && sites.length > 0) {
    const from = JSON.stringify(changes.bundleModule);
    added.push(isCommonJs ? `const ${BUNDLE} = require(${from}).default;` : `import ${BUNDLE} from ${from};`);
  }
  // No line moves, for the tools that drop a source map.
  text.appendLeft(found.bodyStart, `;${added.join('')}${changes.prelude ?? ''}`);
  for (const site of sites) {
    const tag = changes.tag?.(site);
    if (tag) text.appendRight(site.start, 'Object.assign(').appendLeft(site.end, `, { offthread: ${tag} })`);
  }
  return { code: text.toString(), map: text.generateMap({ hires: 'boundary', source: file, includeContent: true }) };
}
