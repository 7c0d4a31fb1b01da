// node scripts/demo-screenshot.js
// Rewrites docs/demo.png. Run it on a machine that is doing nothing else, as the picture shows times.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { launchChromium } from './lib/chromium.js';
import { ensureBuilt } from './lib/ensure-built.js';
import { root } from './lib/project.js';

/** Long enough for the start of the page to have left the plot. */
const SETTLE_MS = 8000;
const path = join(root, 'docs/demo.png');

await ensureBuilt({ types: false });
const { createServer } = await import('vite');
const server = await (
  await createServer({ root: join(root, 'demo'), server: { host: '127.0.0.1', port: 0 } })
).listen();
const browser = await launchChromium();
try {
  const page = await browser.newPage({ viewport: { width: 1280, height: 860 } });
  await page.goto(server.resolvedUrls.local[0]);
  await page.waitForTimeout(SETTLE_MS);
  for (const way of ['page', 'classic', 'parallel']) {
    await page.click(`#${way} button`);
    await page.waitForFunction((id) => /\d/.test(globalThis.document.querySelector(`#${id} .total`).textContent), way, {
      polling: 250,
    });
    await page.waitForTimeout(500);
  }
  await page.mouse.move(0, 0);
  await page.screenshot({ path });
} finally {
  await Promise.all([browser.close(), server.close()]);
}
const { error } = spawnSync('pngquant', ['--force', '--strip', '--nofs', '--output', path, path]);
if (error) console.log('With pngquant on the PATH, the file would be a third of the size.');
