import { resolve } from 'node:path';
import type { Compilation, ExternalModule } from 'webpack';
import type { Output, RawSourceMap } from './script.js';

export const SCRIPT_FILE = 'offthread-threads.js';

/** A request for the module that has this source. Without the prefix, webpack would not follow a `require` in it. */
export const inlineModule = (source: string): string =>
  `offthread.webpack[javascript/auto]!=!data:text/javascript;base64,${Buffer.from(source).toString('base64')}`;

/** The script that a compilation has made of a table of bound modules. */
export function readOutput(compilation: Compilation, root: string): Output {
  if (compilation.errors.length > 0) throw compilation.errors[0];
  const read = (file: string): string | undefined => compilation.getAsset(file)?.source.source().toString();
  const map = JSON.parse(read(`${SCRIPT_FILE}.map`) ?? 'null') as RawSourceMap | null;
  const sources = map?.sources.map((source) => resolve(root, source.replace(/^webpack:\/\/[^/]*\//, ''))) ?? [];
  const externals = [...compilation.modules].flatMap((module): Output['externals'] => {
    const { request, externalType } = module as ExternalModule;
    const from = compilation.moduleGraph.getIssuer(module)?.context ?? root;
    return externalType && typeof request === 'string' ? [[request, from]] : [];
  });
  return { code: read(SCRIPT_FILE)!, map: map ? { ...map, sources } : undefined, externals };
}
