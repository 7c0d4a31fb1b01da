// What the browser tests and the browser benchmark share.
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { root } from './project.js';

export const ISOLATION_HEADERS = {
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Embedder-Policy': 'require-corp',
};

export const chromiumPath = ['chromium', 'chromium-browser', 'google-chrome']
  .flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((directory) => join(directory, name)))
  .find(existsSync);

export async function launchChromium() {
  if (!chromiumPath) throw new Error('Chromium is not on the PATH. Install it (on Debian: apt-get install chromium).');
  const { chromium } = await import('playwright-core');
  return chromium.launch({ executablePath: chromiumPath, args: ['--disable-gpu', '--disable-quic'] });
}

/** Bundles each entry for a browser, and gives the files by their paths on a site. */
export async function bundleForBrowser(entryPoints, options) {
  const { build } = await import('esbuild');
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints,
    entryNames: '[name]',
    outdir: '/',
    bundle: true,
    format: 'esm',
    platform: 'browser',
    write: false,
    ...options,
  });
  return Object.fromEntries(outputFiles.map(({ path, text }) => [`/${path.split(/[\\/]/).at(-1)}`, text]));
}

/** Serves an empty page, `scripts` by path, and the package's browser build under /offthread/. */
export async function serveSite(scripts, { isolated }) {
  const server = createServer((request, response) => {
    const { pathname } = new URL(request.url, 'http://site');
    const built = /^\/offthread\/([\w-]+\.js)$/.exec(pathname)?.[1];
    const file = built && join(root, 'dist/browser', built);
    const script = file && existsSync(file) ? readFileSync(file) : scripts[pathname];
    const isPage = pathname === '/';
    const headers = { 'Content-Type': isPage ? 'text/html' : 'text/javascript', ...(isolated && ISOLATION_HEADERS) };
    response.writeHead(isPage || script !== undefined ? 200 : 404, headers);
    response.end(isPage ? '<!doctype html><link rel="icon" href="data:,">' : script);
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return {
    url: `http://127.0.0.1:${server.address().port}/`,
    close() {
      server.closeAllConnections();
      server.close();
    },
  };
}
