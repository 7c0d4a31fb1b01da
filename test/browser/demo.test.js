import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { root } from '../../scripts/lib/project.js';
import { launchChromium, needsChromium, openPage } from './support/chromium.js';

const demo = join(root, 'demo');
const address = { host: '127.0.0.1', port: 0 };

/** Clicks a way's button, and gives the picture once it is complete. */
async function paint(page, way) {
  await page.click(`#${way} button`);
  await page.locator(`#${way} .total`, { hasText: /\d s/ }).waitFor();
  assert.deepEqual(await page.$eval('progress', (bar) => bar.position), 1);
  return page.$eval('#picture', (canvas) => canvas.toDataURL());
}

async function clickThrough(browser, url, transport) {
  const { page, errors } = await openPage(browser, url);
  await page.locator('#facts', { hasText: transport }).waitFor();
  const blank = await page.$eval('#picture', (canvas) => canvas.toDataURL());

  await page.selectOption('#detail', 'Very heavy');
  for (const way of ['classic', 'parallel']) {
    // From inside the page, so that the click comes while the job runs however slow the test is.
    await page.evaluate(() => {
      const status = document.querySelector('#status');
      const watcher = new MutationObserver(() => {
        if (!status.textContent.startsWith('Strip')) return;
        watcher.disconnect();
        document.querySelector('#cancel').click();
      });
      watcher.observe(status, { childList: true });
    });
    await page.click(`#${way} button`);
    await page.locator('#status', { hasText: /Canceled at strip \d+ of/ }).waitFor();
  }

  await page.selectOption('#detail', 'Light');
  const picture = await paint(page, 'page');
  assert.ok(picture !== blank);
  for (const way of ['classic', 'parallel']) assert.ok((await paint(page, way)) === picture, `${way} paints the same`);
  assert.deepEqual(errors, []);
  await page.close();
}

describe('the demo', needsChromium, () => {
  let browser, vite, scratch;
  before(async () => {
    scratch = mkdtempSync(join(tmpdir(), 'offthread-demo-'));
    [browser, vite] = await Promise.all([launchChromium(), import('vite')]);
  });
  after(async () => {
    await browser?.close();
    rmSync(scratch, { recursive: true, force: true });
  });

  test("under Vite's dev server, isolated, it cancels and paints one picture three ways", async (t) => {
    const cacheDir = join(scratch, 'cache');
    const server = await vite.createServer({ root: demo, cacheDir, logLevel: 'error', server: address });
    t.after(() => server.close());
    await server.listen();
    await clickThrough(browser, server.resolvedUrls.local[0], 'shared memory');
  });

  test('built by Vite and served without the headers, it does the same', async (t) => {
    const config = { root: demo, logLevel: 'error', build: { outDir: join(scratch, 'dist') } };
    await vite.build(config);
    const server = await vite.preview({ ...config, configFile: false, preview: address });
    t.after(() => server.close());
    await clickThrough(browser, server.resolvedUrls.local[0], 'messages');
  });
});

test('the demo passes the type check', () => {
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  const { status, stdout } = spawnSync(process.execPath, [tsc, '-p', demo, '--skipLibCheck'], { encoding: 'utf8' });
  assert.equal(status, 0, stdout);
});
