// A loader sees one file at a time, so under Next.js each file that binds modules gets a bundle of its own.
import { join } from 'node:path';
import type { LoaderContext } from 'webpack';
import { writeDevScript } from './dev-files.js';
import { buildWithNext } from './next-script.js';
import { boundModule, BUNDLE, bundleTag, isOwnFile, reloadNotice, rewrite, type Rewritten } from './rewrite.js';
import { scan } from './scan.js';
import { bundleLiteral, scriptText } from './script.js';

export interface LoaderOptions {
  isBrowser: boolean;
  isDev: boolean;
  distDir: string;
  env: Record<string, string>;
  external: string[];
}

export default function loader(this: LoaderContext<LoaderOptions>, code: string, map?: string): void {
  const done = this.async();
  transform(this, code).then(
    (result) => done(null, result?.code ?? code, result ? JSON.parse(result.map.toString()) : map),
    done,
  );
}

async function transform(context: LoaderContext<LoaderOptions>, code: string): Promise<Rewritten | undefined> {
  const { resourcePath: file, rootContext: root } = context;
  const found = isOwnFile(file) ? undefined : scan(code, file);
  if (found === undefined) return undefined;
  const { isBrowser, isDev, distDir } = context.getOptions();
  let prelude = isDev ? reloadNotice(file) : '';
  if (found.sites.length > 0) {
    const output = await buildWithNext(
      context,
      found.sites.map((site) => boundModule(site, file, root)),
    );
    const folder = join(root, distDir, 'cache', 'offthread');
    const bundle =
      isDev && !isBrowser
        ? writeDevScript(folder, file, scriptText(output, folder))
        : bundleLiteral({ output, packages: [] }, { isBrowser });
    prelude += `const ${BUNDLE} = ${bundle};`;
  }
  return rewrite(code, file, found, {
    prelude,
    entryModule: isBrowser ? 'offthread/bundled/asset' : 'offthread/bundled/script',
    tag: (site) => bundleTag(boundModule(site, file, root)),
  });
}
