import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Worker } from 'node:worker_threads';
import { bundleForBrowser, launchChromium, needsChromium, openPage, serveSite } from '../browser/support/chromium.js';

// Read as the library loads.
process.env.OFFTHREAD_TRANSPORT = 'messages';
const { expected, tour } = await import('./fixtures/tour.js');

test('actors work over messages', { timeout: 60_000 }, async () => {
  assert.deepEqual(await tour(() => new Worker(new URL('./fixtures/portable-entry.js', import.meta.url))), expected);
});

test('actors work in Chromium', { ...needsChromium, timeout: 120_000, concurrency: true }, async (t) => {
  const browser = await launchChromium();
  t.after(() => browser.close());
  const scripts = await bundleForBrowser(['tour', 'portable-entry'].map((name) => `test/actors/fixtures/${name}.js`));
  const visit = (isolated) =>
    t.test(isolated ? 'on an isolated page' : 'on a page without COOP and COEP', async (t) => {
      const site = await serveSite(scripts, { isolated });
      t.after(() => site.close());
      const { page } = await openPage(browser, site.url);
      const seen = await page.evaluate(async () =>
        (await import('/tour.js')).tour(() => new Worker('/portable-entry.js', { type: 'module' })),
      );
      assert.deepEqual(seen, expected);
    });
  await Promise.all([true, false].map(visit));
});
